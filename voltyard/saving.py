"""Decides when the daemon's state goes to disk: the small part every few seconds, the large parts seldom."""

from math import inf

from adapters.storage.keeper import Keeper
from controller.live import memory
from controller.live.alerts import Kind
from controller.live.journal import Entry, Journal
from controller.live.machine import Controller

PRESENT_S, LEARNED_S = 2.0, 300.0


class Saving:
    def __init__(self, controller: Controller, keeper: Keeper, now: float) -> None:
        self._controller, self._keeper = controller, keeper
        memory.recall(controller, keeper.memory, now)
        keeper.memory = memory.Memory()
        self._journal = Journal(controller.state)
        self._present_at = self._learned_at = -inf
        self._plan_saved: object = None

    def tick(self, now: float, *, everything: bool = False) -> list[Entry]:
        """Returns what it took from the journal."""
        controller, entries = self._controller, list(self._journal.entries)
        if not (everything or entries or abs(now - self._present_at) >= PRESENT_S):
            return []
        parts: dict[str, object] = {"present": memory.present(controller, now)}
        first_plan = controller.guide is not None and self._plan_saved is None
        if everything or first_plan or abs(now - self._learned_at) >= LEARNED_S:
            parts["learned"], self._learned_at = memory.learned(controller), now
            if controller.guide is not None and controller.guide is not self._plan_saved:
                parts["last_plan"], self._plan_saved = memory.last_plan(controller), controller.guide
        if entries:
            parts["books"] = memory.books(controller)
        self._keeper.save(parts, entries)
        self._journal.entries.clear()
        self._present_at = now
        controller.set_troubles(Kind.STORAGE, self._keeper.troubles)
        return entries
