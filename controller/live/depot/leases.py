"""How long commands hold, so that a dead controller leaves the site safe at every moment."""

from math import floor

from voltyard.controller.site import Site

RENEWALS_PER_LEASE = 3


class Leases:
    """Commands above their fallback lapse down before those below it lapse up.

    Where the PV falls back too, chargers may depend on its output to keep the import limit, and it may depend on
    theirs to keep the export limit. So there all that lapses down does so at one and the same moment.
    """

    def __init__(self, site: Site) -> None:
        self._valid_s = site.control.setpoint_valid_s
        self._renewal_s = self._valid_s / RENEWALS_PER_LEASE
        self._lapse_together = site.pv.curtailable and site.pv_fallback_kw < site.pv.peak_kw

    def is_due(self, sent_at: float, now: float) -> bool:
        """Returns whether a command has to be renewed."""
        if self._lapse_together:
            return sent_at < self._last_renewal_at(now)
        return now >= sent_at + self._renewal_s

    def valid_until(self, power_kw: float, fallback_kw: float, now: float) -> float:
        if power_kw <= fallback_kw:
            return now + 2 * self._valid_s
        return (self._last_renewal_at(now) if self._lapse_together else now) + self._valid_s

    def _last_renewal_at(self, now: float) -> float:
        return floor(now / self._renewal_s) * self._renewal_s
