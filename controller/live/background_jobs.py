"""Slow work that the controller hands out every few weeks, to be done away from the control path."""

from dataclasses import dataclass

from controller.forecast.sun import clear_sky_kw, has_a_place
from controller.foresight.expected_peak import PeakQuestion, expected_peak_kw
from controller.series import Series
from controller.site import Site
from controller.timebase import INTERVALS_PER_DAY, interval_of

DAYS_BACK, DAYS_AHEAD = 14, 60


@dataclass(frozen=True)
class ClearSkyJob:
    site: Site
    now: float

    @classmethod
    def about(cls, site: Site, now: float) -> "ClearSkyJob | None":
        return cls(site, now) if has_a_place(site) else None


BackgroundJob = PeakQuestion | ClearSkyJob
JobResult = float | Series
"""The expected peak in kW, or the PV's output under a clear sky."""


def run_job(job: BackgroundJob) -> JobResult:
    if isinstance(job, PeakQuestion):
        return expected_peak_kw(job)
    first = interval_of(job.now) - DAYS_BACK * INTERVALS_PER_DAY
    return clear_sky_kw(job.site, first, (DAYS_BACK + DAYS_AHEAD) * INTERVALS_PER_DAY)
