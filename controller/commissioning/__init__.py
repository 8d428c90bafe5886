"""The analysis behind `check --live`: does every device report, and are its reports plausible?

A `Survey` holds the messages that arrived on the site's broker. Each other module runs one group of checks on it.
"""

from voltyard.controller.commissioning import devices, messages, power_balance, prices_and_schedules, readings
from voltyard.controller.commissioning.survey import Finding, Survey


def diagnose(survey: Survey) -> list[Finding]:
    """Returns the findings of all checks, the serious ones first."""
    found = [
        *devices.findings(survey),
        *messages.findings(survey),
        *readings.findings(survey),
        *power_balance.findings(survey),
        *prices_and_schedules.findings(survey),
    ]
    return sorted(found, key=lambda finding: not finding.serious)
