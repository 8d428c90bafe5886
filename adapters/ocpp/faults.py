"""The faults that a station reports, for one connector or for the whole station."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from voltyard.adapters.ocpp.messages import EventData
from voltyard.adapters.ocpp.throttled_log import printable

Outage = Literal["faulted", "unavailable"]
OUTAGE_BY_STATUS: dict[str, Outage] = {"Faulted": "faulted", "Unavailable": "unavailable"}
PROBLEM_VARIABLES = "Problem", "Tripped"
POWER_PATH_COMPONENTS = "ChargingStation", "EVSE", "Connector"
"""A problem of one of these components is a fault. A problem of a display or a card reader is only an error code."""
WARNING_SEVERITY = 6
"""OCPP 2.1 counts severity from 0, danger, to 9, debugging. From here on an event is no more than a warning."""
STILL_CHARGING_S = 10.0
"""A charger that still delivers power this long after it reported a problem is not out of order."""
MAX_ERROR_LENGTH = 200
MAX_PROBLEMS = 32


def error_text(code: str | None, vendor_code: str | None = None) -> str | None:
    """Returns the charger's own codes in a form that is safe to show, or None where it has no error."""
    if not code or code == "NoError":
        return None
    text = f"{code} ({vendor_code})" if vendor_code else code
    return printable(text[:MAX_ERROR_LENGTH])


class ProblemKey(NamedTuple):
    component: str
    variable: str
    tech_code: str | None


@dataclass(slots=True)
class ReportedProblem:
    """A problem that an OCPP 2.x station has reported by NotifyEvent, and has not yet cleared."""

    error: str | None
    since: float
    is_fault: bool


class FaultTracker:
    """Combines the last status and the open problems of a connector, or of a whole station."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.outage: Outage | None = None
        """What the last status says, if it says that the device is out of order."""
        self._status_error: str | None = None
        self._problems: dict[ProblemKey, ReportedProblem] = {}

    @property
    def is_faulted(self) -> bool:
        return self.outage == "faulted" or any(problem.is_fault for problem in self._problems.values())

    @property
    def error(self) -> str | None:
        """The error code of the last status, or else that of the latest fault, or else that of the latest warning."""
        problems = sorted(self._problems.values(), key=lambda problem: (problem.is_fault, problem.since))
        return self._status_error or (problems[-1].error if problems else None)

    def on_status(self, status: str, error: str | None = None) -> None:
        has_recovered = self.outage == "faulted" and status not in OUTAGE_BY_STATUS
        if has_recovered:
            self._problems.clear()
        self.outage = OUTAGE_BY_STATUS.get(status)
        self._status_error = error

    def on_problem_event(self, event: EventData, now: float) -> None:
        key = ProblemKey(event.component, event.variable, event.tech_code)
        if event.cleared or event.actual_value.lower() != "true":
            self._clear(key)
        elif key in self._problems or len(self._problems) < MAX_PROBLEMS:
            is_warning = event.severity is not None and event.severity >= WARNING_SEVERITY
            stops_power = event.component in POWER_PATH_COMPONENTS or event.variable == "Tripped"
            error = error_text(f"{event.component}.{event.variable}", event.tech_code)
            self._problems[key] = ReportedProblem(error, now, is_fault=stops_power and not is_warning)

    def on_power_flow(self, now: float) -> None:
        """Downgrades older faults to warnings, since some firmware reports its warnings as problems and charges on."""
        for problem in self._problems.values():
            if now - problem.since >= STILL_CHARGING_S:
                problem.is_fault = False

    def _clear(self, cleared: ProblemKey) -> None:
        """Removes a problem. An event without a code clears every problem of its component and variable."""
        for key in list(self._problems):
            is_same_variable = key.component == cleared.component and key.variable == cleared.variable
            if is_same_variable and cleared.tech_code in (None, key.tech_code):
                del self._problems[key]
