"""The state that must outlast the gateway's process: transactions, and what was learned of each station.

These classes may change freely. The format on disk is defined apart from them, in `state_file`.
"""

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Literal

RateUnit = Literal["W", "A"]
"""The unit of a charging profile's limits."""


@dataclass(slots=True, kw_only=True)
class Transaction:
    """The transaction that is running on a connector."""

    id: str | None = None
    """None while only the connector's status shows that there is a transaction."""
    started_at: float
    start_key: str | None = None
    """The timestamp and meter reading of its StartTransaction, which tell a repeated message from a new one."""
    plugged: bool = True
    has_tag: bool = False
    vehicle: str | None = None
    has_charged: bool = False
    has_lease: bool = False
    """Whether the station has accepted a lease for it, under the profile id that is used now."""

    @property
    def is_authorised(self) -> bool:
        """In OCPP 2.x a transaction may begin when the cable goes in, and still wait to be authorised."""
        return self.has_tag or self.has_charged


class EndCause(Enum):
    """Why a transaction ended, which decides whether the gateway starts another."""

    INTERRUPTED = auto()
    """The charger ended it by itself, because of a pause, a fault or a reboot."""
    STOPPED = auto()
    """A driver or an operator stopped it."""
    FINISHED = auto()
    """The vehicle wants no more energy."""
    DEPARTED = auto()
    """The vehicle was disconnected."""


@dataclass(slots=True, kw_only=True)
class TransactionEnd:
    """How a connector's last transaction ended. It is dropped when the cable comes out."""

    cause: EndCause
    time: float
    vehicle: str | None = None
    paused_s: float | None = None
    """How long the limit had been zero by then, if it was zero."""
    empty_runs: int = 0
    """How many transactions in a row have ended without delivering energy, although power was on offer."""
    unconfirmed_id: str | None = None
    """The transaction's id, while the end is only inferred from a status and the station has yet to report it.

    It is the empty string if the id was never known.
    """


@dataclass(slots=True, kw_only=True)
class VehicleNeeds:
    """What a vehicle has asked for under ISO 15118."""

    departure: float | None = None
    departure_soc: float | None = None
    energy_kwh: float | None = None
    """The energy that it asked for, until that has been turned into `departure_soc`."""
    capacity_kwh: float | None = None
    direction: Literal["one-way", "two-way"] | None = None
    """None until the vehicle has negotiated."""


@dataclass(slots=True, kw_only=True)
class ConnectorState:
    """The lasting state of one connector."""

    transaction: Transaction | None = None
    needs: VehicleNeeds = field(default_factory=VehicleNeeds)
    last_ended_id: str | None = None
    """The id of the last transaction that the station reported as ended."""
    last_end: TransactionEnd | None = None
    lowered_fallback_kw: float | None = None
    """The controller's last `fallback_kw`, while that is below the site file's."""


@dataclass(slots=True, kw_only=True)
class StationState:
    """The lasting state of one station."""

    connectors: dict[int, ConnectorState] = field(default_factory=dict)
    last_transaction_id: int = 0
    """The last id that the gateway gave to one of its OCPP 1.6 transactions."""
    clock_ahead_s: float = 0.0
    unit: RateUnit | None = None
    max_stack_level: int | None = None
    highest_reserved_id: int | None = None
    """OCPP 2.1 lets a station keep the profile ids up to this one for itself."""
    defaults_cleared: bool = False
    """Whether the default profiles of other systems, and of earlier releases, have been removed."""
