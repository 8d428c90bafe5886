"""The points whose power is limited, and how much of each device's power passes through them."""

from dataclasses import dataclass
from itertools import product

from voltyard.controller.live.events import Currents, circuit_meter
from voltyard.controller.site import Site
from voltyard.controller.site.equipment import Charger, Outlet

GRID = 0
"""The position of the grid connection's total power among the fuses."""
Shares = tuple[tuple[int, float], ...]
"""Pairs of a fuse's position and the share of a device's power that passes through that fuse."""


@dataclass(frozen=True, slots=True)
class Fuse:
    """The grid connection or a circuit, either as a whole or on one phase. A phase's amps are counted as kW."""

    name: str
    """As it stands in a sentence."""
    limit_kw: float
    meter: str | None
    circuit: int | None = None
    """Its position in the site's circuits. None: the grid connection."""
    phase: int | None = None
    """0 for L1. None: all phases together."""
    depth: int = 0
    """How many circuits lie between its loads and the grid connection."""


class Fuses:
    def __init__(self, site: Site) -> None:
        self._site, grid = site, site.grid
        self.all: list[Fuse] = []
        self._by_circuit: dict[int | None, list[int]] = {}
        self._add("the grid connection", grid.import_limit_kw, grid.phase_limit_a, "grid", None)
        for index, circuit in enumerate(site.circuits):
            meter = circuit_meter(circuit.id) if circuit.meter else None
            self._add(f"circuit {circuit.id}", circuit.limit_kw, circuit.phase_limit_a, meter, index)
        self.has_phases = any(fuse.phase is not None for fuse in self.all)

    def _add(self, name: str, limit_kw: float, limit_a: float | None, meter: str | None, circuit: int | None) -> None:
        depth = 0 if circuit is None else len(self._site.circuits_above(self._site.circuits[circuit].id))
        fuses = [Fuse(name, limit_kw, meter, circuit, depth=depth)]
        if limit_a is not None:
            phase_kw = self._site.grid.phase_limit_kw(limit_a)
            fuses += [
                Fuse(f"phase L{phase + 1} of {name}", phase_kw, meter, circuit, phase, depth) for phase in range(3)
            ]
        self._by_circuit[circuit] = list(range(len(self.all), len(self.all) + len(fuses)))
        self.all += fuses

    def of(self, circuit: int | None) -> list[int]:
        """Returns the positions of a circuit's or the connection's fuses: its total first, then any phases."""
        return self._by_circuit[circuit]

    def shares(self, outlet: Outlet, phase_count: int | None = None, terminals: tuple[int, ...] = ()) -> Shares:
        """Returns an outlet's shares, for a vehicle on `phase_count` phases that is seen on these `terminals`."""
        by_phase = _phase_shares(outlet, phase_count, terminals)
        shares = []
        for circuit in (None, *self._site.circuits_above(outlet.circuit)):
            for position in self._by_circuit[circuit]:
                phase = self.all[position].phase
                if share := 1.0 if phase is None else by_phase[phase]:
                    shares.append((position, share))
        return tuple(shares)


def _phase_shares(outlet: Outlet, phase_count: int | None, terminals: tuple[int, ...]) -> list[float]:
    """A load whose phases are not known is counted on all of them."""
    if not isinstance(outlet, Charger) or outlet.is_dc:
        return [1 / 3] * 3
    count, wiring = phase_count or outlet.phase_count, outlet.grid_phases
    phases: list[int]
    if wiring and len(wiring) == count:
        phases = list(wiring)
    elif wiring:
        phases = [wiring[terminal] for terminal in terminals or range(count) if terminal < len(wiring)]
    else:
        # A one-phase charger calls its only phase L1, whichever that is.
        phases = [terminal + 1 for terminal in terminals] if outlet.phase_count == 3 else []
    return [1 / count if phase in phases or not phases else 0.0 for phase in (1, 2, 3)]


def phase_powers_kw(current_a: Currents, total_kw: float, voltage_v: float) -> list[float]:
    """Returns each phase's current as kW. Where a meter sends magnitudes, the signs are those that fit its total."""
    powers_kw = [amps * voltage_v / 1000 for amps in current_a]
    if min(powers_kw) < 0:
        return powers_kw
    # With a power factor down to a half, currents that all flow one way still explain the total.
    if abs(total_kw) >= sum(powers_kw) / 2:
        return powers_kw if total_kw >= 0 else [-each for each in powers_kw]
    signed = (
        [sign * each for sign, each in zip(signs, powers_kw, strict=True)] for signs in product((1, -1), repeat=3)
    )
    return min(signed, key=lambda candidate: abs(sum(candidate) - total_kw))
