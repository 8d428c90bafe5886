"""A station with its EVSEs, and the order in which the calls that are due go to it."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from math import inf

from voltyard.adapters.driver import Publish
from voltyard.adapters.ocpp.clock import StationClock
from voltyard.adapters.ocpp.connector import CABLE_IN, Connector
from voltyard.adapters.ocpp.faults import FaultTracker
from voltyard.adapters.ocpp.messages import Json, TaggedMessage
from voltyard.adapters.ocpp.outgoing.calls import PREEMPTED, UNANSWERED, Backoff, OutgoingCall
from voltyard.adapters.ocpp.outgoing.configuration import Configurator
from voltyard.adapters.ocpp.outgoing.default_profile import DefaultProfile, DefaultProfileWriter
from voltyard.adapters.ocpp.outgoing.energy_transfer import EnergyTransferNotifier
from voltyard.adapters.ocpp.outgoing.leases import Lease, LeaseWriter
from voltyard.adapters.ocpp.outgoing.profiles import (
    TX_DEFAULT_PROFILE,
    WHOLE_STATION,
    ProfileBuilder,
    clear_request,
    first_id_above,
)
from voltyard.adapters.ocpp.outgoing.remote_start import RemoteStarter
from voltyard.adapters.ocpp.outgoing.triggers import MessageTriggers, trigger_request
from voltyard.adapters.ocpp.state import StationState
from voltyard.adapters.ocpp.tags import TagRegistry
from voltyard.adapters.ocpp.throttled_log import ThrottledLog
from voltyard.controller.errors import InputError
from voltyard.controller.site import Site
from voltyard.controller.site.equipment import LOWEST_DC_V, Charger
from voltyard.controller.site.integrations.ocpp import OcppCharger

FIRST_CLEAR_RETRY_S, LONGEST_CLEAR_RETRY_S = 60.0, 6 * 3600.0
STATION_WIDE_KEYS = "version", "configure", "overlap_calls"
"""All chargers of one station must agree on these keys of their `ocpp` tables."""


@dataclass(slots=True, kw_only=True)
class Evse:
    """One of the site's chargers: what is known of its connector, and one object for each part of its wanted state."""

    connector: Connector
    default_profile: DefaultProfileWriter
    leases: LeaseWriter
    starter: RemoteStarter
    energy_transfer: EnergyTransferNotifier
    triggers: MessageTriggers

    @property
    def settings(self) -> OcppCharger:
        return self.connector.charger.ocpp

    def limit_kw(self, now: float) -> float:
        """Returns the power that the station's profiles allow now, as far as the gateway knows."""
        lease = self.leases.accepted
        if lease and now < lease.until:
            return lease.power_kw
        if lease and (lease.terms.is_negotiated or self.settings.profile == "default"):
            return lease.terms.fallback_kw  # Such a lease has the fallback as its second period.
        default_kw = self.default_profile.in_force_kw
        return self.connector.charger.max_charge_kw if default_kw is None else default_kw

    def is_paused(self, now: float) -> bool:
        """Returns whether a pause is in force or on its way. A charger may act on one before it responds."""
        lease = self.leases.sent or self.leases.accepted
        if lease is None or lease.power_kw != 0:
            return False
        return now < lease.until or lease.terms.fallback_kw == 0


class Station:
    """One charging station of the site. It exists whether or not the station is connected."""

    def __init__(self, identity: str, chargers: list[Charger], site: Site, tags: TagRegistry, publish: Publish) -> None:
        self.identity = identity
        self.site = site
        self.tags = tags
        self.settings = chargers[0].ocpp
        self.log = ThrottledLog(f"OCPP station {identity}")
        self.clock = StationClock()
        self.version = "1.6"
        self.is_online = False
        self.faults = FaultTracker()
        self.all_stations: Collection[Station] = [self]
        self.evses = {charger.ocpp.connector: self._build_evse(charger, publish) for charger in chargers}
        self.early_tags: dict[str, TaggedMessage] = {}
        """The tags of transactions that have not named their EVSE yet, by transaction id."""
        self._chargers = chargers
        self._connected_at = -inf
        self._has_booted = False
        self._configurator: Configurator | None = None
        self._has_asked_capabilities = False
        self._has_asked_status = False
        self._clear_backoff = Backoff(FIRST_CLEAR_RETRY_S, LONGEST_CLEAR_RETRY_S)
        self.restore(StationState())

    @property
    def may_discharge(self) -> bool:
        """Whether its vehicles are permitted to discharge. In shadow mode no profile would bound that."""
        has_two_way_charger = any(charger.max_discharge_kw for charger in self._chargers)
        return self.version == "2.1" and has_two_way_charger and not self.site.control.shadow

    def restore(self, state: StationState) -> None:
        """Adopts a saved state, and adds to it the connectors that it lacks."""
        self.state = state
        self.clock.ahead_s = state.clock_ahead_s
        for number, evse in self.evses.items():
            evse.connector.state = state.connectors.setdefault(number, evse.connector.state)

    def find_evse(self, number: int) -> Evse | None:
        """Returns the EVSE that a message names, and warns of one that is not in the site file."""
        if number != WHOLE_STATION and number not in self.evses:
            self.log.warning("connector", f"its connector {number} is not in the site file, so nothing limits it")
        return self.evses.get(number)

    def on_connect(self, version: str, now: float, *, booted: bool = False) -> None:
        """Takes in a new connection or a boot. No profile or setting of the station is taken for granted after it."""
        self.version = version
        self.is_online = True
        self._connected_at = now
        self._has_booted = booted
        self._has_asked_capabilities = False
        self._has_asked_status = False
        if booted:
            self.faults.reset()
        else:
            self.clock.on_reconnect()
        for evse in self.evses.values():
            self._reset_evse(evse, now, booted=booted)
        self._configurator = Configurator(
            chargers=self._chargers, settings=self.site.ocpp, version=version, state=self.state, log=self.log
        )

    def on_disconnect(self, now: float) -> None:
        self.is_online = False
        for evse in self.evses.values():
            evse.connector.refresh_zero_power(now)
        self.publish_states(now)

    def advance(self, now: float) -> None:
        """Brings each connector up to the present time, and up to the limit that is in force by then."""
        if not self.is_online:
            return
        for evse in self.evses.values():
            evse.connector.advance(evse.limit_kw(now), now, is_paused=evse.is_paused(now))

    def publish_states(self, now: float, *, force: bool = False) -> None:
        """Publishes the state of each connector that has changed, or of all with `force`."""
        self.advance(now)
        for evse in self.evses.values():
            fault = self._setpoint_fault(evse, now)
            evse.connector.publish_state(fault, evse.limit_kw(now), now, is_online=self.is_online, force=force)

    def has_cut_waiting(self, now: float) -> bool:
        return any(evse.leases.is_cut(lease) for evse, lease in self._due_leases(now))

    def next_call(self, now: float) -> OutgoingCall | None:
        """Returns the most urgent call. It must be sent, and be given its response, before the next is asked for."""
        return next(filter(None, self._calls_by_urgency(now)), None)

    def _calls_by_urgency(self, now: float) -> Iterator[OutgoingCall | None]:
        """Yields the call that each part of the wanted state needs, or None where it needs none.

        This must stay lazy: a part that is asked for its call counts that call as sent.
        """
        assert self._configurator
        evses = self.evses.values()
        if self._needs_capabilities() and not self._has_asked_capabilities:
            self._has_asked_capabilities = True
            yield self._configurator.next_call(now)
        due = sorted(self._due_leases(now), key=lambda pair: pair[0].leases.sent_at)
        yield from (evse.leases.call_for(lease, now) for evse, lease in due if evse.leases.is_cut(lease))
        if not self.site.control.shadow:
            yield from (self._default_profile_call(evse, now) for evse in evses)
        yield from (evse.leases.call_for(lease, now) for evse, lease in due)
        yield from (evse.starter.next_call(now, power_is_wanted=self._wants_power(evse, now)) for evse in evses)
        if self.may_discharge:
            yield from (evse.energy_transfer.next_call(now) for evse in evses)
        yield from (evse.triggers.next_call(now) for evse in evses)
        yield self._station_status_call()
        yield self._configurator.next_call(now)
        yield self._clear_defaults_call(now)

    def _build_evse(self, charger: Charger, publish: Publish) -> Evse:
        connector = Connector(
            charger=charger, site=self.site, station_faults=self.faults, publish=publish, log=self.log
        )
        leases = LeaseWriter(connector, self.site, self.log)
        return Evse(
            connector=connector,
            default_profile=DefaultProfileWriter(charger, self.log),
            leases=leases,
            starter=RemoteStarter(connector, self.version, self.log),
            energy_transfer=EnergyTransferNotifier(connector),
            triggers=MessageTriggers(leases, self.clock, self.version),
        )

    def _reset_evse(self, evse: Evse, now: float, *, booted: bool) -> None:
        connector = evse.connector
        transaction_id = connector.transaction.id if connector.transaction else None
        if self.version == "1.6" and transaction_id and not transaction_id.isdecimal():
            connector.state.transaction = None  # It began under OCPP 2.x, and 1.6 has only numbers as ids.
        connector.on_connect(now, booted=booted)
        evse.default_profile.invalidate()
        evse.leases.invalidate(is_lost=booted)
        evse.starter = RemoteStarter(connector, self.version, self.log)
        evse.triggers = MessageTriggers(evse.leases, self.clock, self.version)
        if booted:
            evse.energy_transfer = EnergyTransferNotifier(connector)

    def _setpoint_fault(self, evse: Evse, now: float) -> str | None:
        if evse.starter.is_failing:
            return "no-start"
        if fault := evse.leases.setpoint_fault(self.version, now):
            return fault
        return "no-fallback" if evse.default_profile.is_refused and evse.connector.plugged else None

    def _needs_capabilities(self) -> bool:
        """Returns whether a profile could be wrong unless the station's unit or its reserved ids are read first."""
        lacks_unit = not self.state.unit and any(evse.settings.unit is None for evse in self.evses.values())
        return lacks_unit or (self.version == "2.1" and not self.state.defaults_cleared)

    def _profile_builder(self, evse: Evse) -> ProfileBuilder:
        stack_level = evse.settings.stack_level
        if self.state.max_stack_level is not None:
            stack_level = min(stack_level, self.state.max_stack_level)
        return ProfileBuilder(
            charger=evse.connector.charger,
            version=self.version,
            unit=evse.settings.unit or self.state.unit or "W",
            stack_level=stack_level,
            first_id=first_id_above(self.state.highest_reserved_id),
            two_way=self.may_discharge,
        )

    def _due_leases(self, now: float) -> Iterator[tuple[Evse, Lease]]:
        if self.site.control.shadow:
            return
        for evse in self.evses.values():
            if lease := evse.leases.due_lease(self._profile_builder(evse), self.clock.ahead_s, now):
                yield evse, lease

    def _wants_power(self, evse: Evse, now: float) -> bool:
        """Returns whether a transaction would draw anything: by its setpoint, or by the fallback with no controller."""
        if self.site.control.shadow:
            return True
        wanted_kw = evse.leases.wanted_kw(self.version, now)
        if wanted_kw is not None:
            return wanted_kw != 0
        # A running controller renews its setpoints within this time.
        controller_is_gone = now - self._connected_at >= self.site.control.setpoint_valid_s
        return controller_is_gone and evse.leases.fallback_kw > 0

    def _default_profile_call(self, evse: Evse, now: float) -> OutgoingCall | None:
        if evse.settings.profile == "default" and evse.connector.in_transaction:
            if evse.leases.sent or evse.leases.accepted:
                evse.default_profile.invalidate()  # The lease has taken its place, until the vehicle leaves.
                return None
            # A lease from before this connection may still hold, and a plain default would end it too early.
            began_earlier = evse.connector.transaction_learned_at < self._connected_at and not self._has_booted
            longest_lease_s = 2 * self.site.control.setpoint_valid_s
            if began_earlier and now < self._connected_at + longest_lease_s:
                return None
        builder = self._profile_builder(evse)
        call = evse.default_profile.next_call(DefaultProfile(builder, evse.leases.fallback_kw), self.state, now)
        charger = evse.connector.charger
        if call and builder.unit == "A" and charger.is_dc and charger.ocpp.voltage_v <= LOWEST_DC_V:
            self.log.warning("amps", f"{charger.id} is DC and takes amps; set ocpp.voltage_v to its highest voltage")
        return call

    def _station_status_call(self) -> OutgoingCall | None:
        """Asks an OCPP 1.6 station for its own status, which it reports after a boot but not after reconnecting."""
        if self.version != "1.6" or self._has_booted or self._has_asked_status or not self.settings.trigger:
            return None
        self._has_asked_status = True
        return OutgoingCall(*trigger_request(self.version, "StatusNotification", WHOLE_STATION))

    def _clear_defaults_call(self, now: float) -> OutgoingCall | None:
        """Clears all default profiles once, since one at a higher stack level would overrule ours.

        For a moment there is then none at all. So no vehicle may be there, and ours must be known to be accepted.
        """
        if self.state.defaults_cleared or not self.settings.configure or self._clear_backoff.is_waiting(now):
            return None
        for evse in self.evses.values():
            has_vehicle = evse.connector.transaction is not None or evse.connector.status in CABLE_IN
            if has_vehicle or not evse.default_profile.is_installed:
                return None
        return OutgoingCall(*clear_request(self.version, TX_DEFAULT_PROFILE), self._on_clear_defaults_response)

    def _on_clear_defaults_response(self, response: Json, now: float) -> None:
        if response.get("status") in (UNANSWERED, PREEMPTED):
            self._clear_backoff.record_failure(now)
        else:
            self.state.defaults_cleared = True
        for evse in self.evses.values():
            evse.default_profile.in_force_kw = None
            evse.default_profile.invalidate()


def build_stations(site: Site, publish: Publish) -> dict[str, Station]:
    """Returns the site's stations by identity. Raises InputError where the chargers of one contradict each other."""
    groups: dict[str, list[Charger]] = {}
    for charger in site.chargers:
        if charger.protocol != "ocpp":
            continue
        identity = charger.ocpp.station or charger.id
        for other in groups.setdefault(identity, []):
            _check_same_station(charger, other, identity)
        groups[identity].append(charger)
    tags = TagRegistry(site)
    stations = {identity: Station(identity, chargers, site, tags, publish) for identity, chargers in groups.items()}
    for station in stations.values():
        station.all_stations = stations.values()
    return stations


def _check_same_station(charger: Charger, other: Charger, identity: str) -> None:
    where = f"chargers[{charger.id}].ocpp"
    if other.ocpp.connector == charger.ocpp.connector:
        raise InputError(f"{where}.connector: {other.id} is connector {other.ocpp.connector} of {identity} too")
    for key in STATION_WIDE_KEYS:
        if getattr(other.ocpp, key) != getattr(charger.ocpp, key):
            raise InputError(f"{where}.{key}: differs from that of {other.id}, on the same station")
