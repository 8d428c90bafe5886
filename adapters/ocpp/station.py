"""A station: its connectors, and which of the requests that are due goes to it next."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from math import inf

from voltyard.adapters.driver import Publish
from voltyard.adapters.ocpp.clock import StationClock
from voltyard.adapters.ocpp.condition import Condition
from voltyard.adapters.ocpp.connector import CABLE_IN, Connector
from voltyard.adapters.ocpp.incoming.messages import Json, Tagged
from voltyard.adapters.ocpp.incoming.tags import Tags
from voltyard.adapters.ocpp.outgoing.configuration import Configuration
from voltyard.adapters.ocpp.outgoing.defaults import WHOLE_STATION, Default
from voltyard.adapters.ocpp.outgoing.jobs import OVERTAKEN, UNANSWERED, Backoff, Job
from voltyard.adapters.ocpp.outgoing.profiles import DEFAULT, Profiles, clear_request, first_id_above
from voltyard.adapters.ocpp.outgoing.prompts import Prompts, trigger_request
from voltyard.adapters.ocpp.outgoing.starts import Starts
from voltyard.adapters.ocpp.outgoing.steering import Lease, Steering
from voltyard.adapters.ocpp.outgoing.transfers import TransferGrant
from voltyard.adapters.ocpp.state import StationRecord
from voltyard.adapters.ocpp.throttled_log import ThrottledLog
from voltyard.controller.errors import InputError
from voltyard.controller.site import Site
from voltyard.controller.site.equipment import LOWEST_DC_V, Charger
from voltyard.controller.site.integrations.ocpp import OcppCharger

FIRST_CLEAR_RETRY_S, LONGEST_CLEAR_RETRY_S = 60.0, 6 * 3600.0


@dataclass(slots=True, kw_only=True)
class Bay:
    """A connector, with one object for each part of its wanted state."""

    connector: Connector
    default: Default
    steering: Steering
    starts: Starts
    grant: TransferGrant
    prompts: Prompts

    @property
    def settings(self) -> OcppCharger:
        return self.connector.charger.ocpp

    def limit_kw(self, now: float) -> float:
        """Returns the power that the station's profiles allow now, as far as the gateway knows."""
        lease = self.steering.accepted
        if lease and now < lease.until:
            return lease.power_kw
        if lease and (lease.terms.is_negotiated or self.settings.profile == "default"):
            return lease.terms.fallback_kw
        default_kw = self.default.in_force_kw
        return self.connector.charger.max_charge_kw if default_kw is None else default_kw

    def is_paused(self, now: float) -> bool:
        """Returns whether a pause is in force or on its way. A charger may act on one before it answers."""
        lease = self.steering.held or self.steering.accepted
        if lease is None or lease.power_kw != 0:
            return False
        return now < lease.until or lease.terms.fallback_kw == 0


class Station:
    def __init__(self, identity: str, chargers: list[Charger], site: Site, tags: Tags, publish: Publish) -> None:
        self.identity, self.site, self.tags, self.settings = identity, site, tags, chargers[0].ocpp
        self.complain, self.clock = ThrottledLog(f"OCPP station {identity}"), StationClock()
        self.version, self.is_online = "1.6", False
        self.condition = Condition()
        self.all_stations: Collection[Station] = [self]
        self.bays = {charger.ocpp.connector: self._bay(charger, publish) for charger in chargers}
        self.early_tags: dict[str, Tagged] = {}
        """By transaction, for those that have not named their EVSE yet."""
        self._chargers = chargers
        self._connected_at = -inf
        self._has_booted = False
        self._configuration: Configuration | None = None
        self._has_asked_limits = self._has_asked_status = False
        self._clear_backoff = Backoff(FIRST_CLEAR_RETRY_S, LONGEST_CLEAR_RETRY_S)
        self.restore(StationRecord())

    @property
    def may_feed_back(self) -> bool:
        """Whether its vehicles are given leave to feed back. In shadow mode no profile would bound that."""
        has_two_way_charger = any(charger.max_discharge_kw for charger in self._chargers)
        return self.version == "2.1" and has_two_way_charger and not self.site.control.shadow

    def restore(self, record: StationRecord) -> None:
        self.record, self.clock.ahead_s = record, record.clock_ahead_s
        for number, bay in self.bays.items():
            bay.connector.record = record.connectors.setdefault(number, bay.connector.record)

    def connect(self, version: str, now: float, *, booted: bool = False) -> None:
        """Takes in a new connection or a boot. Nothing that the station held is taken for granted."""
        self.version, self.is_online = version, True
        self._connected_at, self._has_booted = now, booted
        self._has_asked_limits = self._has_asked_status = False
        if booted:
            self.condition.forget()
        else:
            self.clock.reconnect()
        for bay in self.bays.values():
            connector = bay.connector
            if version == "1.6" and connector.transaction and not (connector.transaction.id or "0").isdecimal():
                connector.record.transaction = None
            connector.connect(now, booted=booted)
            bay.default.rewrite()
            bay.steering.rewrite(is_lost=booted)
            bay.starts = Starts(connector, version, self.complain)
            bay.prompts = Prompts(bay.steering, self.clock, version)
            if booted:
                bay.grant = TransferGrant(connector)
        self._configuration = Configuration(
            chargers=self._chargers,
            settings=self.site.ocpp,
            version=version,
            record=self.record,
            complain=self.complain,
        )

    def disconnect(self, now: float) -> None:
        self.is_online = False
        for bay in self.bays.values():
            bay.connector.confirm_standstill(now)
        self.tell(now)

    def advance(self, now: float) -> None:
        for bay in self.bays.values() if self.is_online else ():
            bay.connector.advance(bay.limit_kw(now), now, is_paused=bay.is_paused(now))

    def tell(self, now: float, *, again: bool = False) -> None:
        self.advance(now)
        for bay in self.bays.values():
            bay.connector.tell(self._fault(bay, now), bay.limit_kw(now), now, is_online=self.is_online, again=again)

    def cut_waits(self, now: float) -> bool:
        return any(bay.steering.is_cut(lease) for bay, lease in self._leases(now))

    def next_job(self, now: float) -> Job | None:
        """Returns the most urgent request. It must be sent, and told its answer, before the next is asked for."""
        return next(filter(None, self._jobs(now)), None)

    def _jobs(self, now: float) -> Iterator[Job | None]:
        """Yields what each part of the wanted state needs, the most urgent first."""
        assert self._configuration
        if self._needs_limits() and not self._has_asked_limits:
            self._has_asked_limits = True
            yield self._configuration.job(now)
        leases = sorted(self._leases(now), key=lambda due: due[0].steering.sent_at)
        yield from (bay.steering.job(lease, now) for bay, lease in leases if bay.steering.is_cut(lease))
        if not self.site.control.shadow:
            yield from (self._default_job(bay, now) for bay in self.bays.values())
        yield from (bay.steering.job(lease, now) for bay, lease in leases)
        yield from (bay.starts.job(now, power_is_wanted=self._wants_power(bay, now)) for bay in self.bays.values())
        if self.may_feed_back:
            yield from (bay.grant.job(now) for bay in self.bays.values())
        yield from (bay.prompts.job(now) for bay in self.bays.values())
        yield self._station_status_job()
        yield self._configuration.job(now)
        yield self._clear_job(now)

    def _bay(self, charger: Charger, publish: Publish) -> Bay:
        connector = Connector(
            charger=charger, site=self.site, station_condition=self.condition, publish=publish, complain=self.complain
        )
        steering = Steering(connector, self.site, self.complain)
        return Bay(
            connector=connector,
            default=Default(charger, self.complain),
            steering=steering,
            starts=Starts(connector, self.version, self.complain),
            grant=TransferGrant(connector),
            prompts=Prompts(steering, self.clock, self.version),
        )

    def _fault(self, bay: Bay, now: float) -> str | None:
        if bay.starts.is_failing:
            return "no-start"
        lacks_default = bay.default.is_refused and bay.connector.plugged
        return bay.steering.fault(self.version, now) or ("no-fallback" if lacks_default else None)

    def _needs_limits(self) -> bool:
        """Returns whether a profile could be wrong for want of what the station has yet to tell."""
        lacks_unit = not self.record.unit and any(bay.settings.unit is None for bay in self.bays.values())
        return lacks_unit or (self.version == "2.1" and not self.record.cleared)

    def _profiles(self, bay: Bay) -> Profiles:
        own, highest = bay.settings, self.record.max_stack_level
        return Profiles(
            charger=bay.connector.charger,
            version=self.version,
            unit=own.unit or self.record.unit or "W",
            stack_level=own.stack_level if highest is None else min(own.stack_level, highest),
            first_id=first_id_above(self.record.highest_reserved_id),
            two_way=self.may_feed_back,
        )

    def _leases(self, now: float) -> Iterator[tuple[Bay, Lease]]:
        for bay in () if self.site.control.shadow else self.bays.values():
            if lease := bay.steering.due(self._profiles(bay), self.clock.ahead_s, now):
                yield bay, lease

    def _wants_power(self, bay: Bay, now: float) -> bool:
        """Returns whether a transaction would draw anything: by its setpoint, or by the fallback with no controller."""
        if self.site.control.shadow:
            return True
        wanted_kw = bay.steering.wanted_kw(self.version, now)
        if wanted_kw is not None:
            return wanted_kw != 0
        # A controller that is there renews its setpoints within this time.
        controller_is_gone = now - self._connected_at >= self.site.control.setpoint_valid_s
        return controller_is_gone and bay.steering.fallback_kw > 0

    def _default_job(self, bay: Bay, now: float) -> Job | None:
        charger, steering = bay.connector.charger, bay.steering
        if bay.settings.profile == "default" and bay.connector.in_transaction:
            if steering.held or steering.accepted:
                bay.default.rewrite()  # The lease has taken its place, until the vehicle goes.
                return None
            # A lease from before this connection may still hold, and a plain default would end it ahead of its turn.
            began_earlier = bay.connector.transaction_heard_at < self._connected_at and not self._has_booted
            if began_earlier and now < self._connected_at + 2 * self.site.control.setpoint_valid_s:
                return None
        profiles = self._profiles(bay)
        job = bay.default.job(profiles, steering.fallback_kw, self.record, now)
        if job and profiles.unit == "A" and charger.is_dc and charger.ocpp.voltage_v <= LOWEST_DC_V:
            self.complain("amps", f"{charger.id} is DC and takes amps; set ocpp.voltage_v to its highest voltage")
        return job

    def _station_status_job(self) -> Job | None:
        """An OCPP 1.6 station reports a fault of the whole after a boot, but not to a gateway that has restarted."""
        if self.version != "1.6" or self._has_booted or self._has_asked_status or not self.settings.trigger:
            return None
        self._has_asked_status = True
        return Job(*trigger_request(self.version, "StatusNotification", WHOLE_STATION))

    def _clear_job(self, now: float) -> Job | None:
        """Clears all default profiles once, since one at a higher stack level would overrule ours.

        For a moment there is then none at all. So no vehicle may be there, and ours must be known to be taken.
        """
        if self.record.cleared or not self.settings.configure or self._clear_backoff.is_waiting(now):
            return None
        for bay in self.bays.values():
            if bay.connector.transaction or bay.connector.status in CABLE_IN or not bay.default.is_held:
                return None

        def done(answer: Json, now: float) -> None:
            if answer.get("status") in (UNANSWERED, OVERTAKEN):
                self._clear_backoff.fail(now)
            else:
                self.record.cleared = True
            for bay in self.bays.values():
                bay.default.in_force_kw = None
                bay.default.rewrite()

        return Job(*clear_request(self.version, DEFAULT), done)


def stations_of(site: Site, publish: Publish) -> dict[str, Station]:
    groups: dict[str, list[Charger]] = {}
    for charger in site.chargers:
        if charger.protocol != "ocpp":
            continue
        identity, where = charger.ocpp.station or charger.id, f"chargers[{charger.id}].ocpp"
        for other in groups.setdefault(identity, []):
            if other.ocpp.connector == charger.ocpp.connector:
                raise InputError(f"{where}.connector: {other.id} is connector {other.ocpp.connector} of {identity} too")
            for key in ("version", "configure", "overlap_calls"):
                if getattr(other.ocpp, key) != getattr(charger.ocpp, key):
                    raise InputError(f"{where}.{key}: differs from that of {other.id}, on the same station")
        groups[identity].append(charger)
    tags = Tags(site)
    stations = {identity: Station(identity, chargers, site, tags, publish) for identity, chargers in groups.items()}
    for station in stations.values():
        station.all_stations = stations.values()
    return stations
