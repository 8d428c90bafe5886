"""The errors of Modbus devices, and a log of them that stays short."""

import logging
from collections.abc import Callable
from math import inf

log = logging.getLogger(__name__)

QUIET_S = 900
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE = 1, 2, 3, 4
TEXT_BY_EXCEPTION_CODE = {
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


class NoResponseError(DeviceError):
    """The device did not respond in time."""


class NoValueError(DeviceError):
    """A register holds the mark for "not implemented"."""


class RefusedError(DeviceError):
    """The device sent an exception response."""

    def __init__(self, what: str, code: int) -> None:
        super().__init__(f"it refused {what}: {TEXT_BY_EXCEPTION_CODE.get(code, 'unknown cause')} (exception {code})")
        self.code = code

    @property
    def is_permanent(self) -> bool:
        """Whether the request itself is at fault, so that repeating it will not help."""
        return self.code in (ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE)

    @property
    def other_function_may_work(self) -> bool:
        """Devices differ in how they refuse a function code. Kostal's are reported to say "no such address"."""
        return self.is_permanent or self.code == DEVICE_FAILURE


class FailureTracker:
    """Counts the failures of one activity, and logs at most one failure and one recovery in `QUIET_S`."""

    def __init__(self, subject: str, clock: Callable[[], float]) -> None:
        self.subject = subject
        self._clock = clock
        self.in_a_row = 0
        self.recoveries = 0
        self._warned_at = -inf
        self._unlogged = 0
        self._has_open_warning = False

    def record_failure(self, cause: object) -> None:
        self.in_a_row += 1
        if self._clock() < self._warned_at + QUIET_S:
            self._unlogged += 1
            return
        more = f" ({self._unlogged} more failures since the last such line)" if self._unlogged else ""
        log.warning(f"{self.subject} fails: {cause}{more}")
        self._warned_at = self._clock()
        self._unlogged = 0
        self._has_open_warning = True

    def record_success(self) -> None:
        if self._has_open_warning:
            log.info(f"{self.subject} works again")
        if self.in_a_row:
            self.recoveries += 1
        self.in_a_row = 0
        self._has_open_warning = False
