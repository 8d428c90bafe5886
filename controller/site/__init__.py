"""The site model. Each section of the site file is a pydantic model, and `Site` checks that they fit together."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from voltyard.controller.site.ageing import Ageing
from voltyard.controller.site.equipment import Battery, Charger, Circuit, Grid, Outlet, Pv, UnknownVehicle, Vehicle
from voltyard.controller.site.fields import Section
from voltyard.controller.site.integrations.feeds import Feeds
from voltyard.controller.site.integrations.influxdb import Influxdb
from voltyard.controller.site.integrations.mapping import Input, Output
from voltyard.controller.site.integrations.modbus import ModbusDevice
from voltyard.controller.site.integrations.mqtt import Mqtt
from voltyard.controller.site.integrations.ocpp import Ocpp
from voltyard.controller.site.integrations.schedule import ScheduleSource
from voltyard.controller.site.integrations.web import Web
from voltyard.controller.site.settings import Control, HistoryFiles, Identity, PlannerSettings, Storage, Yard
from voltyard.controller.site.tariff import Tariff

MAX_DEVICES = 5000
MAX_CIRCUIT_DEPTH = 16
PHASES = 1, 2, 3
ROUNDING_KW = 1e-6
"""Fallback powers that add up to exactly a limit must not fail on a rounding error."""


class Site(Section):
    """Everything that a site file says, checked for consistency."""

    version: Annotated[int, Field(ge=1, le=1)] = 1
    """The version of the site file's format."""
    site: Identity
    grid: Grid
    tariff: Tariff
    pv: Pv = Pv()
    history: HistoryFiles = HistoryFiles()
    circuits: Annotated[list[Circuit], Field(max_length=MAX_DEVICES)] = []
    chargers: Annotated[list[Charger], Field(max_length=MAX_DEVICES)] = []
    vehicles: Annotated[list[Vehicle], Field(max_length=MAX_DEVICES)] = []
    batteries: Annotated[list[Battery], Field(max_length=MAX_DEVICES)] = []
    unknown_vehicle: UnknownVehicle = UnknownVehicle()
    yard: Yard = Yard()
    control: Control = Control()
    planner: PlannerSettings = PlannerSettings()
    ageing: Ageing = Ageing()
    feeds: Feeds = Feeds()
    mqtt: Mqtt = Mqtt()
    storage: Storage = Storage()
    influxdb: Influxdb = Influxdb()
    web: Web = Web()
    schedule: ScheduleSource = ScheduleSource()
    inputs: Annotated[list[Input], Field(max_length=MAX_DEVICES)] = []
    outputs: Annotated[list[Output], Field(max_length=MAX_DEVICES)] = []
    ocpp: Ocpp = Ocpp()
    modbus: Annotated[list[ModbusDevice], Field(max_length=MAX_DEVICES)] = []

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.site.timezone)

    @cached_property
    def charger_by_id(self) -> dict[str, Charger]:
        return {charger.id: charger for charger in self.chargers}

    @cached_property
    def vehicle_by_id(self) -> dict[str, Vehicle]:
        return {vehicle.id: vehicle for vehicle in self.vehicles}

    @cached_property
    def _circuit_index(self) -> dict[str, int]:
        return {circuit.id: index for index, circuit in enumerate(self.circuits)}

    @property
    def pv_fallback_kw(self) -> float:
        """The PV's limit when the controller is gone or has no meter."""
        keeps_export_limit_kw = min(self.grid.feed_in_limit_kw, self.grid.balanced_limit_kw)
        return min(keeps_export_limit_kw if self.pv.fallback_kw is None else self.pv.fallback_kw, self.pv.peak_kw)

    @cached_property
    def circuit_limits_kw(self) -> tuple[float, ...]:
        """The power that each circuit carries when the load is the same on all three phases."""
        return tuple(min(each.limit_kw, 3 * self.grid.phase_limit_kw(each.phase_limit_a)) for each in self.circuits)

    def circuits_above(self, circuit: str | None) -> tuple[int, ...]:
        """Returns the positions in `circuits` of this circuit and of all that feed it, innermost first."""
        path: list[int] = []
        while circuit is not None:
            if len(path) == MAX_CIRCUIT_DEPTH:
                raise ValueError(f"circuits: {circuit} feeds itself, or lies more than {MAX_CIRCUIT_DEPTH} deep")
            path.append(self._circuit_index[circuit])
            circuit = self.circuits[path[-1]].parent
        return tuple(path)

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        self._check_ids()
        self._check_references()
        self._check_fallback_in_total()
        self._check_fallback_on_phases()
        if self.control.margin_kw >= self.grid.import_limit_kw:
            raise ValueError("control.margin_kw: leaves nothing of grid.import_limit_kw")
        if self.feeds.weather is not None and None in (self.site.latitude, self.site.longitude):
            raise ValueError("feeds.weather: needs site.latitude and site.longitude")
        return self

    def _check_ids(self) -> None:
        groups: dict[str, Sequence[Circuit | Outlet | Vehicle]] = {
            "circuits": self.circuits,
            "chargers and batteries": [*self.chargers, *self.batteries],
            "vehicles and batteries": [*self.vehicles, *self.batteries],
        }
        for group, members in groups.items():
            for name, count in Counter(member.id for member in members).items():
                if count > 1:
                    raise ValueError(f"{group}: the id {name} is used {count} times")

    def _check_references(self) -> None:
        for vehicle in self.vehicles:
            if vehicle.charger is not None and vehicle.charger not in self.charger_by_id:
                raise ValueError(f"vehicles[{vehicle.id}].charger: there is no charger {vehicle.charger}")
        references = [(f"circuits[{circuit.id}].parent", circuit.parent) for circuit in self.circuits]
        references += [(f"chargers[{charger.id}].circuit", charger.circuit) for charger in self.chargers]
        references += [(f"batteries[{battery.id}].circuit", battery.circuit) for battery in self.batteries]
        for key, name in references:
            if name is not None and name not in self._circuit_index:
                raise ValueError(f"{key}: there is no circuit {name}")
        for circuit in self.circuits:
            self.circuits_above(circuit.id)  # It raises for a loop.

    def _fuses(self) -> list[tuple[str, float, float | None, list[Charger]]]:
        """Returns the name, the limit in kW, the limit per phase and the chargers of each circuit and of the grid."""
        chargers_by_circuit: list[list[Charger]] = [[] for _ in self.circuits]
        for charger in self.chargers:
            for index in self.circuits_above(charger.circuit):
                chargers_by_circuit[index].append(charger)
        fuses = [
            (f"circuit {circuit.id}", circuit.limit_kw, circuit.phase_limit_a, chargers)
            for circuit, chargers in zip(self.circuits, chargers_by_circuit, strict=True)
        ]
        return [*fuses, ("the grid", self.grid.import_limit_kw, self.grid.phase_limit_a, self.chargers)]

    def _check_fallback_in_total(self) -> None:
        for name, limit_kw, _, chargers in self._fuses():
            drawn_kw = sum(charger.fallback_kw for charger in chargers)
            if drawn_kw > limit_kw + ROUNDING_KW:
                raise ValueError(
                    f"chargers.fallback_kw: adds up to {drawn_kw:g} kW on {name}, which takes {limit_kw:g} kW"
                )

    def _check_fallback_on_phases(self) -> None:
        for name, _, limit_a, chargers in self._fuses():
            for phase in PHASES:
                drawn_kw = sum(_fallback_kw_on(phase, charger) for charger in chargers)
                if drawn_kw > self.grid.phase_limit_kw(limit_a) + ROUNDING_KW:
                    drawn_a = 1000 * drawn_kw / self.grid.voltage_v
                    raise ValueError(
                        f"chargers.fallback_kw: adds up to {drawn_a:.1f} A on L{phase} of {name},"
                        f" whose phase_limit_a is {limit_a:g} A{_wiring_advice(chargers)}"
                    )


def _fallback_kw_on(phase: int, charger: Charger) -> float:
    """Returns what the charger's fallback puts on that phase. One whose wiring is not given may be on any."""
    may_be_on_it = charger.is_dc or charger.grid_phases is None or phase in charger.grid_phases
    return charger.fallback_kw / charger.phase_count if may_be_on_it else 0.0


def _wiring_advice(chargers: Sequence[Charger]) -> str:
    for charger in chargers:
        if charger.fallback_kw and charger.phase_count < len(PHASES) and charger.grid_phases is None:
            return f"; {charger.id} counts on every phase until its grid_phases is set"
    return ""
