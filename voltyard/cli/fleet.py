"""The command `fleet`."""

from pathlib import Path
from typing import Annotated

import typer

from voltyard.adapters.files.history import read_history
from voltyard.adapters.files.site_file import parse_site, read_site
from voltyard.api import parse_day
from voltyard.cli.options import From, Settings, To, console
from voltyard.controller.errors import InputError
from voltyard.controller.site import MAX_DEVICES, Site
from voltyard.simulation.fleet.files import write_fleet
from voltyard.simulation.fleet.presets import REGIONAL_SHARE
from voltyard.simulation.fleet.roster import logged_roster, preset_roster
from voltyard.simulation.studies.definition import MAX_DAYS


def fleet(
    start: From,
    end: To,
    out: Annotated[Path, typer.Option(metavar="DIR", help="For trips.csv and vehicles.toml.")],
    learn: Annotated[
        Path | None, typer.Option(metavar="SITE", help="Learn from this site's trips. Unset: use the presets.")
    ] = None,
    trucks: Annotated[
        int | None, typer.Option(min=1, max=MAX_DEVICES, metavar="N", help="Unset: as many as the site has.")
    ] = None,
    timezone: Annotated[str | None, typer.Option(metavar="TZ", help="For the presets, such as Europe/Berlin.")] = None,
    regional_share: Annotated[
        float | None, typer.Option(metavar="X", help=f"For the presets, from 0 to 1. Unset: {REGIONAL_SHARE}.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Another seed draws other trips.")] = 1,
    settings: Settings = None,
) -> None:
    """Generate trips, from a trip log or from presets."""
    first, last = parse_day(start, "--from"), parse_day(end, "--to")
    if not 0 < (last - first).days <= MAX_DAYS:
        raise InputError(f"--to ({last}) must come 1 to {MAX_DAYS} days after --from ({first})")
    if learn is not None:
        if timezone is not None or regional_share is not None:
            raise InputError("--timezone and --regional-share are for the presets; --learn takes both from the site")
        site = read_site(learn, settings or ())
        log = read_history(site, learn).trips
        roster = logged_roster(site, log, trucks or len(site.vehicles), keep_recorded=False)
    elif trucks is None or timezone is None:
        raise InputError("give --trucks and --timezone for the presets, or --learn SITE to learn from a trip log")
    elif regional_share is not None and not 0 <= regional_share <= 1:
        raise InputError(f"--regional-share: runs from 0 to 1, not {regional_share:g}; write 30 % as 0.3")
    else:
        site = _bare_site(timezone)
        roster = preset_roster(site, trucks, REGIONAL_SHARE if regional_share is None else regional_share)
    trips = write_fleet(out, site, roster, first, last, seed, () if learn else settings or ())
    energy_kwh = sum(trip.energy_kwh for own in trips.values() for trip in own)
    console.print(f"{len(trips)} trucks drive {sum(map(len, trips.values())):,} trips with {energy_kwh:,.0f} kWh.")
    console.print(f"Wrote {out / 'trips.csv'}, and their chargers and vehicles in {out / 'vehicles.toml'}")


def _bare_site(timezone: str) -> Site:
    data = {"site": {"id": "fleet", "timezone": timezone}, "grid": {"import_limit_kw": 1}}
    return parse_site(data | {"tariff": {"import_price": 0}}, "--timezone")
