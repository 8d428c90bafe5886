"""The balancer's inputs: what each device requests, and what room the site has."""

from dataclasses import dataclass
from math import inf

from voltyard.controller.commands import Reason

EPSILON_KW = 1e-6
KEEP_ALIVE_KW = 1.0
"""Keeps a charger that has no minimum power running."""
DEADBAND_KW = 0.5
"""A smaller change is never worth a message, unless a limit needs it."""
SMALLEST_CUT_KW = DEADBAND_KW / 2
"""A cut is at least this deep, so that noise brings no stream of cuts. It is too shallow to be undone by a raise."""
LIMIT_REASONS = frozenset({Reason.GRID_LIMIT, Reason.CIRCUIT_LIMIT})
IMPORT, EXPORT = 1.0, -1.0
"""A direction is the sign of the powers that load a limit."""


@dataclass(slots=True, kw_only=True)
class PowerRequest:
    """One charger or battery. The balancer answers by changing the first five fields."""

    power_kw: float
    reason: Reason
    limited_by: "FuseRoom | None" = None
    limited_in: float = IMPORT
    """The limit that last moved it, and in which direction that limit was full."""
    wanted_kw: float = -inf
    """What it had before an import limit lowered it."""

    max_charge_kw: float = 0.0
    max_discharge_kw: float = 0.0
    min_power_kw: float = 0.0
    idle_kw: float = 0.0
    """It is cut below this only when no other cut is left."""
    required_kw: float = -inf
    """With less than this, it can no longer be ready in time."""
    usable_kw: float = inf
    """The vehicle has shown that it would leave any more unused."""
    wants_spare_room: bool = False
    """It will leave short, so it takes whatever room the others do not need."""
    priority: int = 0
    is_unobserved: bool = False
    """No report shows that it runs as told, so it loads a limit in its own direction and relieves none in the other."""

    shares: tuple[tuple[int, float], ...] = ((0, 1.0),)
    """Pairs of a position in `SiteLimits.limits` and the share of its power that loads that limit."""
    is_stationary: bool = False
    direction: int = 0
    """+1 or -1 if it has charged or discharged in this interval. Only a limit justifies reversing it."""
    stays_on: bool = False
    stays_off: bool = False
    """It has only just switched, and saving money is no reason to switch again."""
    settling_for: Reason | None = None
    """Its setpoint has been swinging, so the last cut, which had this reason, stands for a while."""

    setpoint_kw: float = 0.0
    """The setpoint in force."""
    deadband_kw: float = DEADBAND_KW
    stuck_kw: float = 0.0
    """What it goes on drawing, or feeding, whatever it is told."""
    gain: float = 1.0
    """It answers a raise by this many times as much."""
    reported_range_kw: tuple[float, float] = (0.0, 0.0)
    """The lowest and highest setpoint that it may still be running at, going by its own reports."""
    overdue_range_kw: tuple[float, float] = (0.0, 0.0)
    """The same, if it follows each setpoint in its reaction time. This holds where a meter would show otherwise."""

    @property
    def lowest_on_time_kw(self) -> float:
        """The lowest power that leaves it ready in time."""
        return max(self.required_kw, -self.max_discharge_kw)

    def loads_kw(self, power_kw: float, direction: float) -> tuple[float, float]:
        """Returns what it counts for at this power, in one direction: at the grid connection, and on a circuit.

        A vehicle can unplug at any moment, so on a circuit it makes no room for another by running the other way.
        """
        load_kw = direction * power_kw
        if self.is_unobserved:
            load_kw = max(load_kw, 0.0)
        if direction * self.stuck_kw > 0:
            load_kw = max(load_kw, direction * self.stuck_kw)
        on_circuit_kw = load_kw if load_kw > 0 or self.is_stationary else 0.0
        return load_kw, on_circuit_kw

    def cap(self, power_kw: float, reason: Reason) -> None:
        """Keeps it within this power in either direction, whatever its departure needs."""
        self.max_charge_kw = min(self.max_charge_kw, power_kw)
        self.max_discharge_kw = min(self.max_discharge_kw, power_kw)
        self.required_kw = min(self.required_kw, self.max_charge_kw)
        self.power_kw = min(max(self.power_kw, -power_kw), power_kw)
        self.reason = reason

    def runnable_kw(self, power_kw: float) -> float:
        """Returns the power, or zero if it lies below the device's minimum."""
        return power_kw if abs(power_kw) >= self.min_power_kw - EPSILON_KW else 0.0


@dataclass(slots=True, kw_only=True)
class FuseRoom:
    """The room that one fuse leaves for the requests together. Each amount is positive while there is room.

    It comes in two grades. The room is what is left by the load that has been proven, and setpoints above it are cut.
    The headroom is what is left by the worst load that recent readings allow, and setpoints rise only into that. The
    gap between the two keeps noise and ramps from moving any setpoint.
    """

    name: str = "the grid connection"
    depth: int = 0
    """0 at the grid connection, 1 on a circuit that it feeds, and so on."""
    import_room_kw: float
    export_room_kw: float
    """Setpoints are cut until they fit into this."""
    import_headroom_kw: float = inf
    export_headroom_kw: float = inf
    """They rise only as far as they fit into this too, which is the part of the room that has been confirmed."""
    is_metered: bool = False

    @property
    def reason(self) -> Reason:
        return Reason.CIRCUIT_LIMIT if self.depth else Reason.GRID_LIMIT

    def room_kw(self, direction: float) -> float:
        return self.import_room_kw if direction == IMPORT else self.export_room_kw

    def headroom_kw(self, direction: float) -> float:
        return min(self.import_headroom_kw if direction == IMPORT else self.export_headroom_kw, self.room_kw(direction))

    def reduce_room(self, import_kw: float, export_kw: float) -> None:
        self.import_room_kw -= import_kw
        self.import_headroom_kw -= import_kw
        self.export_room_kw -= export_kw
        self.export_headroom_kw -= export_kw

    def load_kw(self, request: PowerRequest, power_kw: float, direction: float) -> float:
        """Returns what a request at this power counts for against the room in one direction."""
        at_connection_kw, on_circuit_kw = request.loads_kw(power_kw, direction)
        return on_circuit_kw if self.depth else at_connection_kw


@dataclass(frozen=True, slots=True, kw_only=True)
class PvPlant:
    """A PV plant that can be curtailed."""

    peak_kw: float
    output_kw: float
    is_metered: bool = True
    """If not, the output may be anything up to the limit."""
    limit_kw: float
    """The limit in force."""
    unsettled_kw: float = 0.0
    """By how much the limit has moved so lately that the meters may not show it yet."""
    room_kw: float
    headroom_kw: float
    """What it may put out while no request draws anything, for a cut and for a raise of its limit."""
    held_back_kw: float = 0.0
    """What is thought to be curtailed now."""
    curtail_to_kw: float = -inf
    """Sun that would push the grid power below this costs money."""


@dataclass(frozen=True, slots=True, kw_only=True)
class SiteLimits:
    """All that the balancer knows of the site in one round."""

    limits: list[FuseRoom]
    """The first is the grid connection's total."""
    base_kw: float
    """The likeliest grid power without the requests. Savings go by this, and safety by `limits`."""
    peak_room_kw: float = inf
    """The grid power that, held to the interval's end, just reaches the planned peak."""
    keep_above_kw: float = -inf
    keep_below_kw: float = inf
    """Beyond these, the interval would end as an export where the plan buys, or as an import where it sells."""
    plant: PvPlant | None = None

    @property
    def held_back_kw(self) -> float:
        return self.plant.held_back_kw if self.plant else 0.0
