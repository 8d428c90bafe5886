"""A station: its connectors, and what is to be sent to it next."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from math import inf

from adapters.gateway import Publish
from adapters.gateway.ocpp.clock import StationClock
from adapters.gateway.ocpp.complaints import Complaints
from adapters.gateway.ocpp.connector import Connector
from adapters.gateway.ocpp.incoming.messages import Json, Tagged
from adapters.gateway.ocpp.incoming.tags import Tags
from adapters.gateway.ocpp.outgoing import setup
from adapters.gateway.ocpp.outgoing.defaults import LARGEST_AC_KW, Default
from adapters.gateway.ocpp.outgoing.jobs import OVERTAKEN, Job
from adapters.gateway.ocpp.outgoing.profiles import Profiles
from adapters.gateway.ocpp.outgoing.prompts import Prompts
from adapters.gateway.ocpp.outgoing.steering import Lease, Steering
from adapters.gateway.ocpp.state import StationRecord
from controller.errors import InputError
from controller.site import Site
from controller.site.equipment import Charger
from controller.site.outside.ocpp import OcppCharger


@dataclass(slots=True)
class Bay:
    connector: Connector
    steering: Steering
    default: Default
    prompts: Prompts

    @property
    def settings(self) -> OcppCharger:
        return self.connector.charger.ocpp


class Station:
    def __init__(self, identity: str, chargers: list[Charger], site: Site, tags: Tags, publish: Publish) -> None:
        self.identity, self.site, self.tags, self.settings = identity, site, tags, chargers[0].ocpp
        self.complain, self.clock = Complaints(f"OCPP station {identity}"), StationClock()
        self.version, self.is_online = "1.6", False
        self.discharges = any(charger.max_discharge_kw for charger in chargers)
        self.all_stations: Collection[Station] = [self]
        self.bays: dict[int, Bay] = {}
        for charger in chargers:
            connector = Connector(charger, publish, self.complain)
            steering, default = Steering(connector, site, self.complain), Default(charger, self.complain)
            prompts = Prompts(steering, self.clock, self.version)
            self.bays[charger.ocpp.connector] = Bay(connector, steering, default, prompts)
        self.early_tags: dict[str, Tagged] = {}
        """By transaction, for those that have not named their EVSE yet."""
        self._script: setup.Script | None = None
        self._request: setup.Request | None = None
        self._unit_asked = False
        self.restore(StationRecord())

    def restore(self, record: StationRecord) -> None:
        self.record, self.clock.ahead_s = record, record.clock_ahead_s
        for number, bay in self.bays.items():
            bay.connector.record = record.connectors.setdefault(number, bay.connector.record)

    def connect(self, version: str, now: float, *, booted: bool = False) -> None:
        """Nothing that it held is taken for granted."""
        self.version, self.is_online, self._unit_asked = version, True, False
        if not booted:
            self.clock.reconnect()
        for bay in self.bays.values():
            connector = bay.connector
            if not booted:
                connector.forget_status()
            if version == "1.6" and connector.transaction and not (connector.transaction.id or "0").isdecimal():
                connector.record.transaction = None
            # Where the default itself carries the lease, a plain one would end a pause ahead of its turn.
            in_use = connector.charger.ocpp.profile == "default" and connector.plugged and not booted
            bay.default.rewrite(now + 2 * self.site.control.setpoint_valid_s * in_use)
            bay.steering.rewrite()
            bay.prompts = Prompts(bay.steering, self.clock, version)
        self._script = self._set_up()
        self._request = next(self._script, None)

    def disconnect(self, now: float) -> None:
        self.is_online = False
        self.tell(now)

    def tell(self, now: float, *, again: bool = False) -> None:
        for bay in self.bays.values():
            fault = bay.steering.fault(self.version, now) or ("no-fallback" if bay.default.is_refused else None)
            bay.connector.tell(fault if self.is_online else "offline", now, again=again)

    def cut_waits(self, now: float) -> bool:
        return any(bay.steering.is_cut(lease) for bay, lease in self._leases(now))

    def next_job(self, now: float) -> Job | None:
        """Cuts first. The job must be sent, and told its answer, before the next is asked for."""
        needs_unit = any(bay.settings.unit is None for bay in self.bays.values()) and not self.record.unit
        if needs_unit and not self._unit_asked:
            self._unit_asked = True
            return self._chore()
        leases = sorted(
            self._leases(now), key=lambda due: (not due[0].steering.is_cut(due[1]), due[0].steering.sent_at)
        )
        if not (leases and leases[0][0].steering.is_cut(leases[0][1])) and (job := self._default(now)):
            return job
        if leases:
            bay, lease = leases[0]
            return bay.steering.job(lease, self._profiles(bay), self.clock.ahead_s, now)
        return next(filter(None, (bay.prompts.job(now) for bay in self.bays.values())), None) or self._chore()

    def _profiles(self, bay: Bay) -> Profiles:
        own, highest = bay.settings, self.record.max_stack_level
        level = own.stack_level if highest is None else min(own.stack_level, highest)
        return Profiles(own, self.version, own.unit or self.record.unit or "W", level)

    def _leases(self, now: float) -> Iterator[tuple[Bay, Lease]]:
        for bay in () if self.site.control.shadow else self.bays.values():
            if lease := bay.steering.due(self._profiles(bay), self.clock.ahead_s, now):
                yield bay, lease

    def _default(self, now: float) -> Job | None:
        for bay in () if self.site.control.shadow else self.bays.values():
            if bay.settings.profile == "default" and bay.steering.held and bay.connector.plugged:
                bay.default.rewrite()  # The lease has taken its place, until the vehicle goes.
            elif job := bay.default.job(self._profiles(bay), bay.steering.fallback_kw, self.record, now):
                return job
        return None

    def _chore(self) -> Job | None:
        script = self._script

        def done(answer: Json, now: float) -> None:
            if script is not None and script is self._script and answer.get("status") != OVERTAKEN:
                try:
                    self._request = script.send(answer)
                except StopIteration:
                    self._request = None

        return Job(*self._request, done) if self._request else None

    def _set_up(self) -> setup.Script:
        yield from setup.learn_limits(self.version, self.record)
        for bay in self.bays.values():
            charger = bay.connector.charger
            if self._profiles(bay).unit == "A" and charger.max_charge_kw > LARGEST_AC_KW and charger.ocpp.phases == 3:
                self.complain("amps", f"{charger.id} takes amps; if it is DC, set its ocpp.phases and ocpp.voltage_v")
        if not self.settings.configure:
            return
        yield from setup.set_metering(self.version, self.site.ocpp.meter_interval_s, self.discharges, self.complain)
        # For a moment there is then no default at all, so no vehicle may be there, and ours must be known to be taken.
        if not self.record.cleared and all(
            bay.default.held and not bay.connector.transaction for bay in self.bays.values()
        ):
            for bay in self.bays.values():
                bay.default.rewrite(inf)
            self.record.cleared = True
            yield setup.clear_defaults(self.version)
            for bay in self.bays.values():
                bay.default.rewrite()


def stations_of(site: Site, publish: Publish) -> dict[str, Station]:
    groups: dict[str, list[Charger]] = {}
    for charger in site.chargers:
        if charger.protocol != "ocpp":
            continue
        identity, where = charger.ocpp.station or charger.id, f"chargers[{charger.id}].ocpp"
        for other in groups.setdefault(identity, []):
            if other.ocpp.connector == charger.ocpp.connector:
                raise InputError(f"{where}.connector: {other.id} is connector {other.ocpp.connector} of {identity} too")
            for key in ("version", "configure"):
                if getattr(other.ocpp, key) != getattr(charger.ocpp, key):
                    raise InputError(f"{where}.{key}: differs from that of {other.id}, on the same station")
        groups[identity].append(charger)
    tags = Tags(site)
    stations = {identity: Station(identity, chargers, site, tags, publish) for identity, chargers in groups.items()}
    for station in stations.values():
        station.all_stations = stations.values()
    return stations
