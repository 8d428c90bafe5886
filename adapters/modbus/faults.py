"""What goes wrong with a device, and a log of it that stays short."""

import logging
from collections.abc import Callable
from math import inf

log = logging.getLogger(__name__)

QUIET_S = 900
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE = 1, 2, 3, 4
REFUSALS = {
    ILLEGAL_FUNCTION: "the function is not supported or not enabled",
    ILLEGAL_ADDRESS: "no such address",
    ILLEGAL_VALUE: "the value or length is not allowed",
    DEVICE_FAILURE: "the device has failed",
    6: "the device is busy",
    10: "no path to that unit; check unit_id",
    11: "that unit does not answer; check unit_id",
}


class DeviceError(Exception):
    """The device gave nothing that can be used."""


class NoAnswerError(DeviceError):
    pass


class NoValueError(DeviceError):
    """A register holds the mark for "not implemented"."""


class RefusedError(DeviceError):
    def __init__(self, what: str, code: int) -> None:
        super().__init__(f"it refused {what}: {REFUSALS.get(code, 'unknown cause')} (exception {code})")
        self.code = code

    @property
    def is_lasting(self) -> bool:
        """Whether the request is at fault, and not the moment."""
        return self.code in (ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE)

    @property
    def may_be_for_the_function(self) -> bool:
        """Whether another function may do. Devices differ in how they refuse one: Kostal's say "no such address"."""
        return self.is_lasting or self.code == DEVICE_FAILURE


class Health:
    """Logs that an activity fails and that it works again. However it flaps, that is two lines in `QUIET_S`."""

    def __init__(self, subject: str, clock: Callable[[], float]) -> None:
        self.subject, self._clock = subject, clock
        self._warned_at, self._untold, self._owes_relief = -inf, 0, False
        self.failures = 0
        """In a row."""
        self.recoveries = 0

    def failed(self, cause: object) -> None:
        self.failures += 1
        if self._clock() < self._warned_at + QUIET_S:
            self._untold += 1
            return
        more = f" ({self._untold} more failures since the last such line)" if self._untold else ""
        log.warning(f"{self.subject} fails: {cause}{more}")
        self._warned_at, self._untold, self._owes_relief = self._clock(), 0, True

    def worked(self) -> None:
        if self._owes_relief:
            log.info(f"{self.subject} works again")
        self.recoveries += self.failures > 0
        self.failures, self._owes_relief = 0, False
