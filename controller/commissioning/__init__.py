"""Judges what was heard on a site's broker: is every device there, and can it be believed?"""

from controller.commissioning import balance, devices, lists, messages, readings
from controller.commissioning.survey import Finding, Survey


def judge(survey: Survey) -> list[Finding]:
    """What needs attention comes first."""
    found = [finding for part in (devices, messages, readings, balance, lists) for finding in part.findings(survey)]
    return sorted(found, key=lambda finding: not finding.serious)
