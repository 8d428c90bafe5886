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
    """A limit window lowers the grid connection's limits during certain hours."""

    import_limit_kw: Kw | None = None
    """The import limit during the window. Unset: the connection's own."""
    export_limit_kw: Kw | None = None
    """The export limit during the window. Unset: the connection's own."""

    @model_validator(mode="after")
    def _sets_a_limit(self) -> Self:
        if self.import_limit_kw is None and self.export_limit_kw is None:
            raise ValueError("sets no limit; give import_limit_kw or export_limit_kw")
        return self


class Grid(Section):
    """The grid connection and its limits."""

    import_limit_kw: Rating
    """The most that the whole site may draw, in kW and not kVA."""
    export_limit_kw: Kw | None = None
    """The most that the site may feed in. Unset: the import limit."""
    phase_limit_a: Amps | None = None
    """
    The rating of the fuse on each phase. The grid meter should then report `current_a`. Unset: phases are not limited.
    """
    voltage_v: Annotated[float, Field(ge=100, le=40_000)] = 230
    """The voltage from phase to neutral, for converting between A and kW."""
    limits: Annotated[list[GridWindow], Field(max_length=500)] = []
    """Lower limits by hour, weekday and season. Where several windows overlap, the lowest limit holds."""

    def phase_limit_kw(self, phase_limit_a: float | None) -> float:
        """Returns the power that one phase carries at that current."""
        return inf if phase_limit_a is None else phase_limit_a * self.voltage_v / 1000

    @property
    def balanced_limit_kw(self) -> float:
        """The power that the connection's fuses carry when the load is the same on all three phases."""
        return 3 * self.phase_limit_kw(self.phase_limit_a)

    @property
    def feed_in_limit_kw(self) -> float:
        """The export limit, with its default applied."""
        return self.import_limit_kw if self.export_limit_kw is None else self.export_limit_kw


class Circuit(Section):
    """A circuit is a transformer, a feeder or a power cabinet that several chargers share."""

    id: Id
    """The circuit's name."""
    limit_kw: Rating
    """The most that it may carry, in either direction."""
    phase_limit_a: Amps | None = None
    """The rating of its fuse on each phase. Unset: phases are not limited."""
    meter: bool = False
    """
    Whether it has a meter of its own, which reports on `meter/circuit/<id>`. Without one, only chargers and batteries
    count towards its limit.
    """
    parent: Id | None = None
    """The circuit that feeds it. Unset: the grid connection."""


class Pv(Section):
    """The site's photovoltaic plant."""

    peak_kw: Kw = 0
    """The plant's rated power. 0 means that there is no PV."""
    curtailable: bool = False
    """Whether the inverter obeys the power limit that the controller publishes on `pv/limit`."""
    fallback_kw: Kw | None = None
    """
    The inverter's limit when the controller is gone or has no meter. Unset: the export limit, which is then kept even
    with no load.
    """
    tilt_degrees: Annotated[float, Field(ge=0, le=90)] = 20
    """The tilt of the panels from the horizontal."""
    azimuth_degrees: Annotated[float, Field(ge=0, le=360)] = 180
    """The direction that the panels face: 90 is east and 180 is south."""


class Outlet(Section):
    """An outlet takes a setpoint. It is a charger, or a stationary battery's inverter."""

    id: Id
    """Its name, as used in MQTT topics."""
    max_charge_kw: Rating
    """Its rated power when charging."""
    max_discharge_kw: Kw = 0
    """Its rated power when feeding back. 0 means that it only charges."""
    min_power_kw: Kw = 0
    """The least power at which it runs, in either direction."""
    circuit: Id | None = None
    """The circuit that feeds it. Unset: the grid connection."""
    timeout_s: Annotated[float, Field(gt=0, le=86400)] = 900
    """The age at which its last report no longer counts."""

    @model_validator(mode="after")
    def _minimum_fits_rating(self) -> Self:
        if self.min_power_kw > self.max_charge_kw:
            raise ValueError(f"min_power_kw ({self.min_power_kw:g}) is above max_charge_kw ({self.max_charge_kw:g})")
        return self


class Charger(Outlet):
    """A charger is one EVSE: it has one connector, and serves one vehicle at a time."""

    fallback_kw: Kw = 0
    """
    The power that it may draw when the controller or the meters fail. The fallback powers of all chargers together must
    fit beside the building's load.
    """
    protocol: Literal["mqtt", "ocpp"] = "mqtt"
    """The protocol that the charger speaks, `"mqtt"` or `"ocpp"`. The controller uses the same topics for both."""
    ocpp: OcppCharger = OcppCharger()
    """Its OCPP settings, which are listed under `chargers.ocpp`."""
    idle_kw: Kw = 0
    """
    For a charger that must not pause: the least power that it gets until the vehicle is full, unless a hard limit
    forbids it. Such a charger never discharges.
    """
    dc: bool | None = None
    """Whether it is a DC charger, which loads all phases alike. Unset: it is one if it is rated above 44 kW."""
    grid_phases: Annotated[list[Literal[1, 2, 3]], Field(min_length=1, max_length=3)] | None = None
    """
    For an AC charger: the site's phases that its L1, L2 and L3 are wired to, such as `[2, 3, 1]`, or `[2]` for one
    phase.
    """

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
    def _fallback_and_idle_power_are_in_range(self) -> Self:
        if self.fallback_kw and not self.min_power_kw <= self.fallback_kw <= self.max_charge_kw:
            raise ValueError(f"fallback_kw ({self.fallback_kw:g}) must be 0, or from min_power_kw to max_charge_kw")
        if self.idle_kw and not self.min_power_kw <= self.idle_kw <= self.max_charge_kw:
            raise ValueError(f"idle_kw ({self.idle_kw:g}) must be 0, or from min_power_kw to max_charge_kw")
        return self


class Pack(Section):
    """A battery pack, in a vehicle or stationary."""

    capacity_kwh: Rating
    """The usable energy from 0 to 100 %."""
    charge_efficiency: Efficiency = 0.926
    """The share of AC energy that reaches the battery."""
    discharge_efficiency: Efficiency = 0.921
    """The share of the battery's energy that reaches the AC side."""
    min_soc: Soc = 0.1
    """The battery is never discharged below this state of charge."""
    max_soc: Soc = 1.0
    """It is never charged above this state of charge."""
    initial_soc: Soc | None = None
    """The state of charge at which `plan`, `replay` and the simulator start and end. Unset: `max_soc`."""
    wear_per_kwh: Fee = 0.02
    """The cost of wear for each kWh fed back, unless `ageing.model` chooses another model."""

    @model_validator(mode="after")
    def _soc_range_is_not_empty(self) -> Self:
        if self.min_soc >= self.max_soc:
            raise ValueError(f"min_soc ({self.min_soc:g}) must be below max_soc ({self.max_soc:g})")
        return self

    @property
    def floor_kwh(self) -> float:
        """The energy at `min_soc`."""
        return self.min_soc * self.capacity_kwh

    @property
    def ceiling_kwh(self) -> float:
        """The energy at `max_soc`."""
        return self.max_soc * self.capacity_kwh

    @property
    def initial_kwh(self) -> float:
        return self.ceiling_kwh if self.initial_soc is None else self.initial_soc * self.capacity_kwh


class Battery(Pack, Outlet):
    """A stationary battery with its inverter."""

    max_discharge_kw: Kw
    """Its rated power when feeding back."""


class VehicleType(Pack):
    """The properties that listed and unknown vehicles share."""

    departure_soc: Soc = 1.0
    """The target state of charge for a trip that names none."""
    arrival_reserve_soc: Soc | None = None
    """
    If it is set, a scheduled trip's target is what the next trips need in order to come back this far above `min_soc`.
    """
    departure_reserve_soc: Soc = 0
    """A reserve that is charged on top of each target, as far as `max_soc`."""
    departure_margin_minutes: Annotated[float, Field(ge=0, le=1440)] = 0
    """The vehicle should be ready this long before each departure."""
    priority: Annotated[int, Field(ge=0, le=4)] = 0
    """A number from 0 to 4. When not all vehicles can be served, a higher number goes first."""
    max_charge_kw: Rating | None = None
    """The vehicle's own limit when charging. Unset: the charger's."""
    max_discharge_kw: Kw | None = None
    """Its own limit when feeding back. Unset: the charger's."""
    phases: Annotated[int, Field(ge=1, le=3)] | None = None
    """How many phases it draws on at an AC charger. Unset: what the charger's currents show, else all."""
    taper_soc: Soc = 1.0
    """Above this state of charge, the charging power falls in a straight line."""
    taper_end_share: Annotated[float, Field(ge=0.02, le=1)] = 0.2
    """The share of full power that is left at 100 %."""
    v2g: bool = True
    """Whether it may discharge (vehicle-to-grid)."""
    v2g_min_soc: Soc = 0
    """Discharging stops at this state of charge, or at `min_soc` if that is higher."""
    v2g_hours: Hours | None = None
    """The windows in which it may discharge. Unset: always."""

    @property
    def discharge_floor_kwh(self) -> float:
        return max(self.min_soc, self.v2g_min_soc) * self.capacity_kwh

    @property
    def taper_per_kwh(self) -> float:
        """The share of full power that is lost with each kWh above `taper_soc`."""
        return (1 - self.taper_end_share) / ((1 - self.taper_soc) * self.capacity_kwh) if self.taper_soc < 1 else 0.0

    def target_kwh(self, trip: Trip) -> float:
        """Returns the energy that the vehicle must hold at departure to count as ready."""
        soc = self.departure_soc if trip.departure_soc is None else trip.departure_soc
        return min(soc * self.capacity_kwh, self.ceiling_kwh)

    def goal_kwh(self, trip: Trip) -> float:
        """Returns the energy to aim for: the target or what the trip uses, whichever is more, plus the reserve."""
        needed_kwh = max(self.target_kwh(trip), self.floor_kwh + trip.energy_kwh)
        return min(needed_kwh + self.departure_reserve_soc * self.capacity_kwh, self.ceiling_kwh)

    def phase_share_at(self, charger: Outlet) -> float:
        """Returns the share of the charger's phases that it draws on. The charger's powers shrink by as much."""
        if self.phases is None or not isinstance(charger, Charger) or charger.is_dc:
            return 1.0
        return min(self.phases / charger.phase_count, 1.0)

    def min_power_kw_at(self, charger: Outlet) -> float:
        """Returns the least power at which the vehicle can charge at this charger."""
        return charger.min_power_kw * self.phase_share_at(charger)

    def charge_kw_at(self, charger: Outlet) -> float:
        """Returns the most that the vehicle can draw at this charger, before any taper."""
        return min(charger.max_charge_kw * self.phase_share_at(charger), self.max_charge_kw or inf)

    def discharge_kw_at(self, charger: Outlet) -> float:
        """Returns the most that the vehicle may feed back at this charger."""
        own_kw = charger.max_discharge_kw if self.max_discharge_kw is None else self.max_discharge_kw
        may_pause = not (isinstance(charger, Charger) and charger.idle_kw)
        return min(charger.max_discharge_kw * self.phase_share_at(charger), own_kw) if self.v2g and may_pause else 0.0


class Vehicle(VehicleType):
    """A vehicle of the depot's own fleet."""

    id: VehicleName
    """The vehicle's name, as chargers report it."""
    charger: Id | None = None
    """The id of its usual charger. It may still plug in anywhere."""
    tags: Annotated[list[Tag], Field(max_length=100)] | None = None
    """The cards, MAC addresses or contract ids by which OCPP chargers recognise it, besides its id."""


class UnknownVehicle(VehicleType):
    """These values are assumed for a vehicle that the site file does not list."""

    capacity_kwh: Rating = 600
    """The usable energy from 0 to 100 %."""
    v2g: bool = False
    """Whether it may discharge (vehicle-to-grid)."""
