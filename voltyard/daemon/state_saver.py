"""Decides when each part of the controller's snapshot goes to disk.

| Part        | Is saved                                                          |
|-------------|-------------------------------------------------------------------|
| `present`   | every PRESENT_EVERY_S, and along with any other part; it is small |
| `learned`   | every LEARNED_EVERY_S, and with the first plan; it is large       |
| `last_plan` | with `learned`, if the plan has changed                           |
| `books`     | with each new journal entry; it holds the accounts                |
"""

from math import inf

from voltyard.adapters.storage.state_store import StateStore
from voltyard.controller.live import snapshot
from voltyard.controller.live.alerts import AlertKind
from voltyard.controller.live.controller import Controller
from voltyard.controller.live.journal import Entry, Journal

PRESENT_EVERY_S = 2.0
LEARNED_EVERY_S = 300.0


class StateSaver:
    """Restores a controller from the state store when it is made, and saves the controller from then on."""

    def __init__(self, controller: Controller, state_store: StateStore, now: float) -> None:
        self._controller = controller
        self._state_store = state_store
        snapshot.restore(controller, state_store.snapshot, now)
        state_store.snapshot = snapshot.Snapshot()  # This frees the loaded snapshot, which is not needed again.
        self._journal = Journal(controller.state)
        self._present_saved_at = -inf
        self._learned_saved_at = -inf
        self._saved_plan: object = None

    def tick(self, now: float, *, everything: bool = False) -> list[Entry]:
        """Saves the parts that are due, and returns the journal entries that were saved with them.

        With `everything`, no part waits for its period to pass. The store writes in a thread, so this does not block.
        """
        controller = self._controller
        entries = list(self._journal.entries)
        # The differences are absolute because the clock may have been set back.
        present_is_due = abs(now - self._present_saved_at) >= PRESENT_EVERY_S
        if not (everything or entries or present_is_due):
            return []
        parts: dict[str, object] = {"present": snapshot.present(controller, now)}
        self._present_saved_at = now

        plan = controller.active_plan
        is_first_plan = plan is not None and self._saved_plan is None
        learned_is_due = abs(now - self._learned_saved_at) >= LEARNED_EVERY_S
        if everything or is_first_plan or learned_is_due:
            parts["learned"] = snapshot.learned(controller)
            self._learned_saved_at = now
            if plan is not None and plan is not self._saved_plan:
                parts["last_plan"] = snapshot.last_plan(controller)
                self._saved_plan = plan
        if entries:
            parts["books"] = snapshot.books(controller)

        self._state_store.save(parts, entries)
        self._journal.entries.clear()
        controller.set_external_alerts(AlertKind.STORAGE, self._state_store.alert_messages)
        return entries
