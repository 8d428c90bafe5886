"""Why a transaction ended, from the reasons that stations give in all versions."""

from voltyard.adapters.ocpp.state import EndCause

DELIBERATE_REASONS = (
    *("Local", "Remote", "EmergencyStop", "DeAuthorized", "UnlockCommand", "MasterPass"),
    *("LocalOutOfCredit", "EnergyLimitReached", "TimeLimitReached"),
)
REASON_BY_TRIGGER = {
    "StopAuthorized": "Local",
    "RemoteStop": "Remote",
    "Deauthorized": "DeAuthorized",
    "UnlockCommand": "UnlockCommand",
    "EVDeparted": "EVDisconnected",
    "EVCommunicationLost": "EVDisconnected",
    "AbnormalCondition": "Other",
    "ResetCommand": "Reboot",
}
"""The reason that a `triggerReason` implies, for a final TransactionEvent that gives no `stoppedReason`."""
AFTER_PAUSE_S = 60.0
"""An end with no reason that comes this soon after a pause is put down to the pause."""


def cause_of_end(reason: str | None, paused_s: float | None) -> EndCause:
    """Returns why a transaction ended. `paused_s` is how long its limit had been zero, or None if it was not zero."""
    if reason is None:
        # OCPP lets a station omit the reason only for a local stop, but some never give one.
        follows_pause = paused_s is not None and paused_s <= AFTER_PAUSE_S
        return EndCause.INTERRUPTED if follows_pause else EndCause.STOPPED
    if reason in DELIBERATE_REASONS:
        return EndCause.STOPPED
    if reason == "EVDisconnected":
        return EndCause.DEPARTED
    if reason == "SOCLimitReached" or (reason == "StoppedByEV" and paused_s is None):
        return EndCause.FINISHED
    return EndCause.INTERRUPTED
