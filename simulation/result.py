"""The result of `plan` or `replay`, and the files that hold it."""

import csv
import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from voltyard.adapters.files.output import atomic_write, spreadsheet_text
from voltyard.controller.timebase import INTERVAL_S, Floats, iso
from voltyard.simulation.billed_run import BilledRun, rounded
from voltyard.simulation.report.run import write_report

CSV_DECIMALS = 5
"""With this many decimals, a year of powers still adds up to the energies."""


@dataclass(frozen=True)
class Result(BilledRun):
    """A run's power flows with their bill. `summary` has its main figures, and `write` saves all of it."""

    def write(self, directory: Path | str) -> None:
        """Writes the CSV files, `report.html` and, last, `summary.json`."""
        folder = Path(directory)
        times = [iso(start, self.site.zone) for start in range(self.flows.start, self.flows.end, INTERVAL_S)]
        vehicles = slice(len(self.site.vehicles))
        batteries = slice(len(self.site.vehicles), None)
        columns = {
            "grid_kw": self.flows.grid_kw,
            "building_kw": self.flows.building_kw,
            "pv_kw": self.flows.pv_kw,
            "curtailed_kw": self.flows.curtailed_kw,
            "vehicles_kw": self.flows.power_kw[vehicles].sum(axis=0),
            "batteries_kw": self.flows.power_kw[batteries].sum(axis=0),
            "import_price_per_kwh": self.rates.import_price,
            "export_price_per_kwh": self.rates.export_price,
        }
        _write_csv(folder / "site.csv", ["time", *columns], zip(times, *map(_cells, columns.values()), strict=True))
        _write_csv(
            folder / "vehicles.csv", ["time", "vehicle", "power_kw", "energy_kwh"], self._pack_rows(times, vehicles)
        )
        _write_csv(
            folder / "batteries.csv", ["time", "battery", "power_kw", "energy_kwh"], self._pack_rows(times, batteries)
        )
        _write_csv(
            folder / "departures.csv",
            ["time", "vehicle", "target_kwh", "energy_kwh", "shortfall_kwh", "public_kwh"],
            self._departure_rows(),
        )
        write_report(folder, self)
        with atomic_write(folder / "summary.json") as file:
            file.write(json.dumps(self.summary, indent=2) + "\n")

    def _pack_rows(self, times: list[str], packs: slice) -> Iterator[Sequence[str]]:
        """Yields a row for each interval and each of these vehicles or batteries."""
        ids = [spreadsheet_text(pack.id) for pack in self.packs[packs]]
        powers_kw, energies_kwh = self.flows.power_kw[packs].T, self.flows.energy_kwh[packs].T
        for time, power_kw, energy_kwh in zip(times, powers_kw, energies_kwh, strict=True):
            for cells in zip(ids, _cells(power_kw), _cells(energy_kwh), strict=True):
                yield time, *cells

    def _departure_rows(self) -> Iterator[Sequence[object]]:
        for each in sorted(self.flows.departures, key=lambda each: (each.time, each.vehicle)):
            amounts_kwh = each.target_kwh, each.energy_kwh, each.shortfall_kwh, each.public_kwh
            yield iso(each.time, self.site.zone), spreadsheet_text(each.vehicle), *map(rounded, amounts_kwh)


def _cells(values: Floats) -> list[str]:
    """Returns the values as text, with no exponent, no trailing zeros and no minus zero."""
    numbers = (values.round(CSV_DECIMALS) + 0.0).tolist()
    return [f"{number:.{CSV_DECIMALS}f}".rstrip("0").rstrip(".") for number in numbers]


def _write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with atomic_write(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)
