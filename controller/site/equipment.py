"""The hardware of a site: grid connection, circuits, PV, chargers, vehicles and stationary batteries."""

from math import inf
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from voltyard.controller.site.fields import Efficiency, Fee, Hours, Id, Kw, Rating, Section, Soc, VehicleName, Window
from voltyard.controller.site.integrations.ocpp import OcppCharger, Tag
from voltyard.controller.trips import Trip

LARGEST_AC_KW = 44.0
"""63 A on three phases, the most that an AC plug carries."""
LOWEST_DC_V = 300.0
"""No AC supply has this voltage from phase to neutral."""
Amps = Annotated[float, Field(gt=0, le=100_000)]


class GridWindow(Window):
    """Limits that tighten the connection's own during a window."""

    import_limit_kw: Kw | None = None
    """Unset: the connection's."""
    export_limit_kw: Kw | None = None
    """Unset: the connection's."""

    @model_validator(mode="after")
    def _sets_a_limit(self) -> Self:
        if self.import_limit_kw is None and self.export_limit_kw is None:
            raise ValueError("sets no limit; give import_limit_kw or export_limit_kw")
        return self


class Grid(Section):
    import_limit_kw: Rating
    """The most that the whole site may draw, in kW and not kVA."""
    export_limit_kw: Kw | None = None
    """The most that it may feed in. Unset: the import limit."""
    phase_limit_a: Amps | None = None
    """The fuse on each phase. The grid meter should then report `current_a`. Unset: phases are not limited."""
    voltage_v: Annotated[float, Field(ge=100, le=40_000)] = 230
    """From phase to neutral, for turning amps into kW."""
    limits: Annotated[list[GridWindow], Field(max_length=500)] = []
    """Lower limits by hour, weekday and season. Where several windows overlap, the lowest limit holds."""

    def phase_limit_kw(self, phase_limit_a: float | None) -> float:
        """Returns the power that one phase carries at that current."""
        return inf if phase_limit_a is None else phase_limit_a * self.voltage_v / 1000

    @property
    def balanced_limit_kw(self) -> float:
        """What the connection's fuses carry when the load is the same on all three phases."""
        return 3 * self.phase_limit_kw(self.phase_limit_a)

    @property
    def feed_in_limit_kw(self) -> float:
        return self.import_limit_kw if self.export_limit_kw is None else self.export_limit_kw


class Circuit(Section):
    """A transformer, a feeder or a power cabinet that several chargers share."""

    id: Id
    """Its name."""
    limit_kw: Rating
    """The most that it may carry, in either direction."""
    phase_limit_a: Amps | None = None
    """The fuse on each phase. Unset: phases are not limited."""
    meter: bool = False
    """Whether it has a meter of its own, on `meter/circuit/<id>`. Without one, only chargers and batteries count."""
    parent: Id | None = None
    """The circuit that feeds it. Unset: the grid connection."""


class Pv(Section):
    peak_kw: Kw = 0
    """The plant's rated power. 0: no PV."""
    curtailable: bool = False
    """Whether the inverter obeys `pv/limit`."""
    fallback_kw: Kw | None = None
    """Its limit when the controller is gone or has no meter. Unset: the export limit, which then holds with no load."""
    tilt_degrees: Annotated[float, Field(ge=0, le=90)] = 20
    """Of the panels, from the horizontal."""
    azimuth_degrees: Annotated[float, Field(ge=0, le=360)] = 180
    """Where the panels face: 90 is east and 180 south."""


class Outlet(Section):
    """Anything that takes a setpoint."""

    id: Id
    """Its name, as used in topics."""
    max_charge_kw: Rating
    """Its rating."""
    max_discharge_kw: Kw = 0
    """Its rating when feeding back. 0: one-way."""
    min_power_kw: Kw = 0
    """The least power at which it runs, in either direction."""
    circuit: Id | None = None
    """The circuit that feeds it. Unset: the grid connection."""
    timeout_s: Annotated[float, Field(gt=0, le=86400)] = 900
    """Age at which its last report no longer counts."""

    @model_validator(mode="after")
    def _minimum_fits_rating(self) -> Self:
        if self.min_power_kw > self.max_charge_kw:
            raise ValueError(f"min_power_kw ({self.min_power_kw:g}) is above max_charge_kw ({self.max_charge_kw:g})")
        return self


class Charger(Outlet):
    fallback_kw: Kw = 0
    """Drawn when the controller or the meters fail. All chargers at once must fit beside the building."""
    protocol: Literal["mqtt", "ocpp"] = "mqtt"
    """What the charger speaks. The controller uses the same topics for both."""
    ocpp: OcppCharger = OcppCharger()
    """Its details under OCPP."""
    idle_kw: Kw = 0
    """For a charger that must not pause: the least it gets until full, a hard limit aside. It never discharges."""
    dc: bool | None = None
    """Whether it is a DC charger, which loads all phases alike. Unset: it is one if it is rated above 44 kW."""
    grid_phases: Annotated[list[Literal[1, 2, 3]], Field(min_length=1, max_length=3)] | None = None
    """For AC: the site's phases that its L1, L2 and L3 are wired to, such as `[2, 3, 1]`, or `[2]` for one phase."""

    @property
    def is_dc(self) -> bool:
        if self.dc is not None:
            return self.dc
        return self.max_charge_kw > LARGEST_AC_KW or self.ocpp.voltage_v > LOWEST_DC_V

    @property
    def phase_count(self) -> int:
        """How many of the site's phases it can draw on."""
        if self.is_dc:
            return 3
        return len(self.grid_phases) if self.grid_phases else self.ocpp.phases

    @model_validator(mode="after")
    def _phases_are_distinct(self) -> Self:
        if self.grid_phases and len(set(self.grid_phases)) < len(self.grid_phases):
            raise ValueError("grid_phases names a phase twice")
        return self

    @model_validator(mode="after")
    def _fallback_is_a_power_it_can_run_at(self) -> Self:
        if self.fallback_kw and not self.min_power_kw <= self.fallback_kw <= self.max_charge_kw:
            raise ValueError(f"fallback_kw ({self.fallback_kw:g}) must be 0, or from min_power_kw to max_charge_kw")
        if self.idle_kw and not self.min_power_kw <= self.idle_kw <= self.max_charge_kw:
            raise ValueError(f"idle_kw ({self.idle_kw:g}) must be 0, or from min_power_kw to max_charge_kw")
        return self


class Pack(Section):
    """A battery, on wheels or not."""

    capacity_kwh: Rating
    """Usable energy from 0 to 100 %."""
    charge_efficiency: Efficiency = 0.926
    """Share of AC energy that reaches the battery."""
    discharge_efficiency: Efficiency = 0.921
    """Share of battery energy that reaches the AC side."""
    min_soc: Soc = 0.1
    """Never discharged below this."""
    max_soc: Soc = 1.0
    """Never charged above this."""
    initial_soc: Soc | None = None
    """Where `plan`, `replay` and the simulator start and end. Unset: `max_soc`."""
    wear_per_kwh: Fee = 0.02
    """Cost of each kWh fed back, unless `ageing.model` says otherwise."""

    @model_validator(mode="after")
    def _window_is_open(self) -> Self:
        if self.min_soc >= self.max_soc:
            raise ValueError(f"min_soc ({self.min_soc:g}) must be below max_soc ({self.max_soc:g})")
        return self

    @property
    def floor_kwh(self) -> float:
        return self.min_soc * self.capacity_kwh

    @property
    def ceiling_kwh(self) -> float:
        return self.max_soc * self.capacity_kwh

    @property
    def initial_kwh(self) -> float:
        return self.ceiling_kwh if self.initial_soc is None else self.initial_soc * self.capacity_kwh


class Battery(Pack, Outlet):
    """A stationary battery."""

    max_discharge_kw: Kw
    """Its rating when feeding back."""


class VehicleType(Pack):
    departure_soc: Soc = 1.0
    """The target where a trip names none."""
    arrival_reserve_soc: Soc | None = None
    """If set, a scheduled trip's target is what the next trips need to come home this far above `min_soc`."""
    departure_reserve_soc: Soc = 0
    """Charged on top of each target, as far as `max_soc`."""
    departure_margin_minutes: Annotated[float, Field(ge=0, le=1440)] = 0
    """Be ready this long before each departure."""
    priority: Annotated[int, Field(ge=0, le=4)] = 0
    """0 to 4. When not all can be served, a higher number goes first."""
    max_charge_kw: Rating | None = None
    """The vehicle's own limit. Unset: the charger's."""
    max_discharge_kw: Kw | None = None
    """Its own limit when feeding back. Unset: the charger's."""
    phases: Annotated[int, Field(ge=1, le=3)] | None = None
    """How many phases it draws on at an AC charger. Unset: what the charger's currents show, else all."""
    taper_soc: Soc = 1.0
    """Above this, charging power falls in a straight line."""
    taper_end_share: Annotated[float, Field(ge=0.02, le=1)] = 0.2
    """Share of full power that is left at 100 %."""
    v2g: bool = True
    """Whether it may discharge."""
    v2g_min_soc: Soc = 0
    """Discharging stops here, or at `min_soc` if that is higher."""
    v2g_hours: Hours | None = None
    """The windows in which it may discharge. Unset: always."""

    @property
    def discharge_floor_kwh(self) -> float:
        return max(self.min_soc, self.v2g_min_soc) * self.capacity_kwh

    @property
    def taper_per_kwh(self) -> float:
        """Share of full power lost with each kWh above `taper_soc`."""
        return (1 - self.taper_end_share) / ((1 - self.taper_soc) * self.capacity_kwh) if self.taper_soc < 1 else 0.0

    def target_kwh(self, trip: Trip) -> float:
        """What it must hold to count as ready."""
        soc = self.departure_soc if trip.departure_soc is None else trip.departure_soc
        return min(soc * self.capacity_kwh, self.ceiling_kwh)

    def goal_kwh(self, trip: Trip) -> float:
        """What the depot aims for: the target or the trip's own need, whichever is more, and the reserve."""
        needed_kwh = max(self.target_kwh(trip), self.floor_kwh + trip.energy_kwh)
        return min(needed_kwh + self.departure_reserve_soc * self.capacity_kwh, self.ceiling_kwh)

    def phase_share_at(self, charger: Outlet) -> float:
        """Returns the share of the charger's phases that it draws on. The charger's powers shrink by as much."""
        if self.phases is None or not isinstance(charger, Charger) or charger.is_dc:
            return 1.0
        return min(self.phases / charger.phase_count, 1.0)

    def min_power_kw_at(self, charger: Outlet) -> float:
        return charger.min_power_kw * self.phase_share_at(charger)

    def charge_kw_at(self, charger: Outlet) -> float:
        return min(charger.max_charge_kw * self.phase_share_at(charger), self.max_charge_kw or inf)

    def discharge_kw_at(self, charger: Outlet) -> float:
        own_kw = charger.max_discharge_kw if self.max_discharge_kw is None else self.max_discharge_kw
        may_pause = not (isinstance(charger, Charger) and charger.idle_kw)
        return min(charger.max_discharge_kw * self.phase_share_at(charger), own_kw) if self.v2g and may_pause else 0.0


class Vehicle(VehicleType):
    id: VehicleName
    """Its name, as chargers report it."""
    charger: Id | None = None
    """Its usual bay. It may plug in anywhere."""
    tags: Annotated[list[Tag], Field(max_length=100)] | None = None
    """The cards, MAC addresses or contract ids by which OCPP chargers know it, besides its id."""


class UnknownVehicle(VehicleType):
    """What is assumed of a vehicle that the site file does not list."""

    capacity_kwh: Rating = 600
    """Usable energy from 0 to 100 %."""
    v2g: bool = False
    """Whether it may discharge."""
