"""Judges what was heard on a site's broker: is every device there, and can it be believed?"""

from voltyard.controller.commissioning import balance, devices, lists, messages, readings
from voltyard.controller.commissioning.survey import Finding, Survey


def diagnose(survey: Survey) -> list[Finding]:
    """What needs attention comes first."""
    found = [finding for part in (devices, messages, readings, balance, lists) for finding in part.findings(survey)]
    return sorted(found, key=lambda finding: not finding.serious)
