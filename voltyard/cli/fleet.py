"""The command `fleet`, which generates trucks and their trips."""

from collections.abc import Sequence
from pathlib import Path

from voltyard.adapters.files.history import read_history
from voltyard.adapters.files.site_file import parse_site, read_site
from voltyard.api import parse_day
from voltyard.cli.terminal import console
from voltyard.controller.errors import InputError
from voltyard.controller.site import Site
from voltyard.simulation.fleet.files import write_fleet
from voltyard.simulation.fleet.presets import REGIONAL_SHARE
from voltyard.simulation.fleet.roster import logged_roster, preset_roster
from voltyard.simulation.studies.definition import MAX_DAYS


def run_fleet(
    start: str,
    end: str,
    out: Path,
    *,
    learn: Path | None,
    trucks: int | None,
    timezone: str | None,
    regional_share: float | None,
    seed: int,
    settings: Sequence[str],
) -> None:
    """Writes a fleet into `out`. It drives like the trip log of the site file `learn`, or else like the presets."""
    first_day = parse_day(start, "--from")
    end_day = parse_day(end, "--to")
    if not 0 < (end_day - first_day).days <= MAX_DAYS:
        raise InputError(f"--to ({end_day}) must come 1 to {MAX_DAYS} days after --from ({first_day})")

    if learn is not None:
        if timezone is not None or regional_share is not None:
            raise InputError("--timezone and --regional-share are for the presets; --learn takes both from the site")
        site = read_site(learn, settings)
        trip_log = read_history(site, learn).trips
        roster = logged_roster(site, trip_log, trucks or len(site.vehicles), keep_recorded=False)
        settings_still_to_apply: Sequence[str] = ()
    else:
        if trucks is None or timezone is None:
            raise InputError("give --trucks and --timezone for the presets, or --learn SITE to learn from a trip log")
        share = REGIONAL_SHARE if regional_share is None else regional_share
        if not 0 <= share <= 1:
            raise InputError(f"--regional-share: runs from 0 to 1, not {share:g}; write 30 % as 0.3")
        site = _empty_site(timezone)
        roster = preset_roster(site, trucks, share)
        settings_still_to_apply = settings

    trips_by_truck = write_fleet(out, site, roster, first_day, end_day, seed, settings_still_to_apply)
    all_trips = [trip for trips in trips_by_truck.values() for trip in trips]
    energy_kwh = sum(trip.energy_kwh for trip in all_trips)
    console.print(f"{len(trips_by_truck)} trucks drive {len(all_trips):,} trips with {energy_kwh:,.0f} kWh.")
    console.print(f"Wrote {out / 'trips.csv'}, and their chargers and vehicles in {out / 'vehicles.toml'}")


def _empty_site(timezone: str) -> Site:
    """Returns a site with no equipment. The presets need it only for its time zone."""
    data = {
        "site": {"id": "fleet", "timezone": timezone},
        "grid": {"import_limit_kw": 1},
        "tariff": {"import_price": 0},
    }
    return parse_site(data, "--timezone")
