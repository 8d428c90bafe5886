"""What the PV would give under a clear sky."""

import numpy as np

from voltyard.controller.series import Series
from voltyard.controller.site import Site
from voltyard.controller.timebase import INTERVAL_S

PERFORMANCE_RATIO = 0.85
"""A usual share of the rating that is left after heat, wiring and inverter."""


def has_coordinates(site: Site) -> bool:
    return bool(site.pv.peak_kw) and site.site.latitude is not None and site.site.longitude is not None


def clear_sky_kw(site: Site, first: int, count: int) -> Series:
    """By the simplified Solis model, at the middle of each interval."""
    import pandas as pd  # These two outweigh the whole daemon, which leaves them to a short-lived process.
    from pvlib import clearsky, irradiance, solarposition

    times = pd.to_datetime((first + np.arange(count) + 0.5) * INTERVAL_S, unit="s", utc=True)
    sun = solarposition.get_solarposition(times, site.site.latitude, site.site.longitude)
    sky = clearsky.simplified_solis(sun["apparent_elevation"])
    on_panels = irradiance.get_total_irradiance(
        *(site.pv.tilt_degrees, site.pv.azimuth_degrees, sun["apparent_zenith"], sun["azimuth"]),
        *(sky["dni"], sky["ghi"], sky["dhi"]),
    )
    share = np.nan_to_num(on_panels["poa_global"].to_numpy()) / 1000
    return Series.of_intervals(first, PERFORMANCE_RATIO * site.pv.peak_kw * share)
