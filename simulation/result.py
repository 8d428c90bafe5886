"""A run's flows with their bill, and the files that hold them."""

import csv
import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from voltyard.adapters.files.output import atomic_write, spreadsheet_text
from voltyard.controller.billing.bill import Cost, Metered, bill, opening_account
from voltyard.controller.billing.rates import Rates, rates_for
from voltyard.controller.history import History
from voltyard.controller.order_history import mean_limits_kw
from voltyard.controller.site import Site
from voltyard.controller.site.equipment import Battery, Vehicle
from voltyard.controller.site.settings import Strategy
from voltyard.controller.timebase import INTERVAL_H, INTERVAL_S, Bools, Floats, iso
from voltyard.simulation.depot import SimulatedDepot
from voltyard.simulation.flows import Flows
from voltyard.simulation.wear import wear_by_pack

FORMAT_VERSION = 1
OVERLOAD_TOLERANCE_KW = 0.1


@dataclass(frozen=True)
class Result:
    site: Site
    strategy: Strategy
    foresight: bool
    flows: Flows
    rates: Rates
    cost: Cost
    plans: int
    planner_seconds: float
    history: History
    plain_depot: Callable[[], SimulatedDepot] | None = None
    """Makes the same depot with uncontrolled chargers, where `history` alone does not tell what happened to it."""

    @classmethod
    def billed(
        cls,
        site: Site,
        history: History,
        strategy: Strategy,
        flows: Flows,
        *,
        foresight: bool = False,
        plans: int = 0,
        planner_seconds: float = 0.0,
        plain_depot: Callable[[], SimulatedDepot] | None = None,
    ) -> "Result":
        rates = rates_for(site, flows.first, history.means(site, "prices", flows.first, flows.count))
        wear = float(wear_by_pack(site, flows).sum())
        public_kwh = sum(departure.public_kwh for departure in flows.departures)
        metered = Metered(flows.grid_kw, flows.power_kw[: len(site.vehicles)], wear, public_kwh)
        cost, _ = bill(metered, rates, opening_account(site, flows.first * INTERVAL_S))
        return cls(site, strategy, foresight, flows, rates, cost, plans, planner_seconds, history, plain_depot)

    @property
    def packs(self) -> list[Vehicle | Battery]:
        """In the order of the flows' rows."""
        return [*self.site.vehicles, *self.site.batteries]

    def uncontrolled(self) -> "Result":
        """The same span with uncontrolled charging. It is simulated once."""
        return self if self.strategy is Strategy.UNCONTROLLED else self._baseline

    @cached_property
    def _baseline(self) -> "Result":
        start, end = (float((self.flows.first + at) * INTERVAL_S) for at in (0, self.flows.count))
        depot = (
            self.plain_depot()
            if self.plain_depot
            else SimulatedDepot(self.site, self.history, start, end, uncontrolled=True)
        )
        depot.advance(end)
        return Result.billed(self.site, self.history, Strategy.UNCONTROLLED, depot.flows())

    @cached_property
    def _limits_kw(self) -> tuple[Floats, Floats]:
        return mean_limits_kw(self.site, self.history.held_orders, self.flows.first, self.flows.count)

    @property
    def import_limit_kw(self) -> Floats:
        """The mean limit of each interval, with fuses, windows and orders."""
        return self._limits_kw[0]

    @property
    def export_limit_kw(self) -> Floats:
        """The mean limit of each interval, with fuses, windows and orders."""
        return self._limits_kw[1]

    @property
    def overloaded(self) -> Bools:
        """Whether each interval's mean grid power is past one of its limits."""
        imports_too_much = self.flows.grid_kw > self.import_limit_kw + OVERLOAD_TOLERANCE_KW
        exports_too_much = self.flows.grid_kw < -self.export_limit_kw - OVERLOAD_TOLERANCE_KW
        return imports_too_much | exports_too_much

    @property
    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        flows, grid_kw = self.flows, self.flows.grid_kw
        missed = [departure for departure in flows.departures if departure.missed]
        return {
            "format_version": FORMAT_VERSION,
            "site": self.site.site.id,
            "strategy": self.strategy.value,
            "foresight": self.foresight,
            "from": iso(flows.first * INTERVAL_S, self.site.zone),
            "to": iso((flows.first + flows.count) * INTERVAL_S, self.site.zone),
            "currency": self.site.site.currency,
            "cost": {item: _round(amount) for item, amount in (asdict(self.cost) | {"total": self.cost.total}).items()},
            "peak_kw": _round(grid_kw.max(initial=0.0)),
            "import_kwh": _round(np.maximum(grid_kw, 0).sum() * INTERVAL_H),
            "export_kwh": _round(np.maximum(-grid_kw, 0).sum() * INTERVAL_H),
            "public_kwh": _round(sum(departure.public_kwh for departure in flows.departures)),
            "overloaded_intervals": int(self.overloaded.sum()),
            "departures": len(flows.departures),
            "missed_departures": len(missed),
            "shortfall_kwh": _round(sum(departure.shortfall_kwh for departure in missed)),
            "planner_seconds": _round(self.planner_seconds),
            "plans": self.plans,
        }

    def write(self, directory: Path | str) -> None:
        """Writes the CSV files, `report.html` and, last, `summary.json`."""
        from voltyard.simulation.report.run import write_report

        site, flows, folder = self.site, self.flows, Path(directory)
        times = [iso((flows.first + at) * INTERVAL_S, site.zone) for at in range(flows.count)]
        fleet, batteries = slice(len(site.vehicles)), slice(len(site.vehicles), None)
        columns = {
            "grid_kw": flows.grid_kw,
            "building_kw": flows.building_kw,
            "pv_kw": flows.pv_kw,
            "curtailed_kw": flows.curtailed_kw,
            "vehicles_kw": flows.power_kw[fleet].sum(axis=0),
            "batteries_kw": flows.power_kw[batteries].sum(axis=0),
            "import_price_per_kwh": self.rates.import_price,
            "export_price_per_kwh": self.rates.export_price,
        }
        _write_csv(folder / "site.csv", ["time", *columns], zip(times, *map(_cells, columns.values()), strict=True))
        for name, label, packs, rows in (
            ("vehicles.csv", "vehicle", site.vehicles, fleet),
            ("batteries.csv", "battery", site.batteries, batteries),
        ):
            ids = [spreadsheet_text(pack.id) for pack in packs]
            lines = (
                (time, *cells)
                for time, power_kw, energy_kwh in zip(
                    times, flows.power_kw[rows].T, flows.energy_kwh[rows].T, strict=True
                )
                for cells in zip(ids, _cells(power_kw), _cells(energy_kwh), strict=True)
            )
            _write_csv(folder / name, ["time", label, "power_kw", "energy_kwh"], lines)
        amounts = ["target_kwh", "energy_kwh", "shortfall_kwh", "public_kwh"]
        departures = (
            (
                iso(each.time, site.zone),
                spreadsheet_text(each.vehicle),
                *(_round(getattr(each, name)) for name in amounts),
            )
            for each in sorted(flows.departures, key=lambda each: (each.time, each.vehicle))
        )
        _write_csv(folder / "departures.csv", ["time", "vehicle", *amounts], departures)
        write_report(folder, self)
        with atomic_write(folder / "summary.json") as file:
            file.write(json.dumps(self.summary, indent=2) + "\n")


def _round(value: float) -> float:
    return round(float(value), 4) + 0.0


def _cells(values: Floats) -> list[str]:
    """Five decimals, so that a year of powers still adds up to the energies. No exponents and no minus zero."""
    return [f"{value:.5f}".rstrip("0").rstrip(".") for value in (values.round(5) + 0.0).tolist()]


def _write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with atomic_write(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)
