"""Slow work that the controller hands out every few weeks, to be done away from the control path."""

from dataclasses import dataclass

from voltyard.controller.forecast.sun import clear_sky_kw, has_coordinates
from voltyard.controller.planner.long_horizon.expected_peak import ExpectedPeakJob, expected_peak_kw
from voltyard.controller.series import Series
from voltyard.controller.site import Site
from voltyard.controller.timebase import INTERVALS_PER_DAY, interval_of

DAYS_BACK, DAYS_AHEAD = 14, 60


@dataclass(frozen=True)
class ClearSkyJob:
    site: Site
    now: float

    @classmethod
    def about(cls, site: Site, now: float) -> "ClearSkyJob | None":
        return cls(site, now) if has_coordinates(site) else None


BackgroundJob = ExpectedPeakJob | ClearSkyJob
JobResult = float | Series
"""The expected peak in kW, or the PV's output under a clear sky."""


def run_job(job: BackgroundJob) -> JobResult:
    if isinstance(job, ExpectedPeakJob):
        return expected_peak_kw(job)
    first = interval_of(job.now) - DAYS_BACK * INTERVALS_PER_DAY
    return clear_sky_kw(job.site, first, (DAYS_BACK + DAYS_AHEAD) * INTERVALS_PER_DAY)
