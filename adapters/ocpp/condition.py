"""What a station says is wrong with one connector, or with the whole of itself."""

from dataclasses import dataclass
from typing import Literal

from voltyard.adapters.ocpp.incoming.messages import Notice

Outage = Literal["faulted", "unavailable"]
OUTAGES: dict[str, Outage] = {"Faulted": "faulted", "Unavailable": "unavailable"}
PROBLEM_VARIABLES = "Problem", "Tripped"
POWER_PATH = "ChargingStation", "EVSE", "Connector"
"""A problem of one of these components is a fault. One of a display or a card reader is only an error code."""
WARNING_SEVERITY = 6
"""OCPP 2.1 counts severity from 0, danger, to 9, debugging. From here on an event is no more than a warning."""
PROOF_S = 10.0
"""A charger that still delivers power this long after it reported a problem is not out of order."""
MAX_ERROR_LENGTH, MAX_PROBLEMS = 200, 32


def error_text(code: str | None, vendor_code: str | None = None) -> str | None:
    """Returns the charger's own codes in a form that is safe to show, or None where it has no error."""
    if not code or code == "NoError":
        return None
    text = f"{code} ({vendor_code})" if vendor_code else code
    return "".join(each if each.isprintable() else "?" for each in text[:MAX_ERROR_LENGTH])


@dataclass(slots=True)
class Problem:
    error: str | None
    since: float
    is_fault: bool


class Condition:
    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self.outage: Outage | None = None
        """What its last status says, if that is out of order."""
        self._status_error: str | None = None
        self._problems: dict[tuple[str, str, str | None], Problem] = {}

    @property
    def is_faulted(self) -> bool:
        return self.outage == "faulted" or any(problem.is_fault for problem in self._problems.values())

    @property
    def error(self) -> str | None:
        """The code of its status, or else that of its latest fault, or else that of its latest warning."""
        problems = sorted(self._problems.values(), key=lambda problem: (problem.is_fault, problem.since))
        return self._status_error or (problems[-1].error if problems else None)

    def hear_status(self, status: str, error: str | None = None) -> None:
        has_recovered = self.outage == "faulted" and status not in OUTAGES
        if has_recovered:
            self._problems.clear()
        self.outage, self._status_error = OUTAGES.get(status), error

    def hear_problem(self, notice: Notice, now: float) -> None:
        key = notice.component, notice.variable, notice.tech_code
        if notice.cleared or notice.actual_value.lower() != "true":
            # Without a code, it says that the component has no problem of any kind.
            ended = [each for each in self._problems if each == key or (key[2] is None and each[:2] == key[:2])]
            for each in ended:
                del self._problems[each]
        elif key in self._problems or len(self._problems) < MAX_PROBLEMS:
            is_warning = notice.severity is not None and notice.severity >= WARNING_SEVERITY
            stops_power = notice.component in POWER_PATH or notice.variable == "Tripped"
            error = error_text(f"{notice.component}.{notice.variable}", notice.tech_code)
            self._problems[key] = Problem(error, now, is_fault=stops_power and not is_warning)

    def hear_power(self, now: float) -> None:
        """Some firmware reports its warnings as problems too, and charges on."""
        for problem in self._problems.values():
            if now - problem.since >= PROOF_S:
                problem.is_fault = False
