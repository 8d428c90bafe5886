"""Decides when the daemon's state goes to disk: the small part every few seconds, the large parts seldom."""

from math import inf

from voltyard.adapters.storage.state_store import StateStore
from voltyard.controller.live import snapshot
from voltyard.controller.live.alerts import AlertKind
from voltyard.controller.live.controller import Controller
from voltyard.controller.live.journal import Entry, Journal

PRESENT_S, LEARNED_S = 2.0, 300.0


class Saving:
    def __init__(self, controller: Controller, state_store: StateStore, now: float) -> None:
        self._controller, self._state_store = controller, state_store
        snapshot.restore(controller, state_store.snapshot, now)
        state_store.snapshot = snapshot.Snapshot()
        self._journal = Journal(controller.state)
        self._present_at = self._learned_at = -inf
        self._plan_saved: object = None

    def tick(self, now: float, *, everything: bool = False) -> list[Entry]:
        """Returns what it took from the journal."""
        controller, entries = self._controller, list(self._journal.entries)
        if not (everything or entries or abs(now - self._present_at) >= PRESENT_S):
            return []
        parts: dict[str, object] = {"present": snapshot.present(controller, now)}
        first_plan = controller.active_plan is not None and self._plan_saved is None
        if everything or first_plan or abs(now - self._learned_at) >= LEARNED_S:
            parts["learned"], self._learned_at = snapshot.learned(controller), now
            if controller.active_plan is not None and controller.active_plan is not self._plan_saved:
                parts["last_plan"], self._plan_saved = snapshot.last_plan(controller), controller.active_plan
        if entries:
            parts["books"] = snapshot.books(controller)
        self._state_store.save(parts, entries)
        self._journal.entries.clear()
        self._present_at = now
        controller.set_external_alerts(AlertKind.STORAGE, self._state_store.alert_messages)
        return entries
