"""The site estimate: the other load at each fuse, from whichever meters can be believed.

The other load is all that the controller does not steer, such as the building less the PV. It is a meter's reading less
what the chargers and batteries behind that meter drew at the time. A meter with such devices behind it is a feeder
meter: the grid's or a circuit's. When the grid meter fails, the building's and the PV's meter stand in for it.

Safety goes by ranges, and takes the worse side where meters disagree. The bill goes by `billing_kw` alone.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf

from voltyard.controller.live.depot.devices import Device
from voltyard.controller.live.depot.fuses import GRID, Fuses, Shares, phase_powers_kw
from voltyard.controller.live.depot.inverter import Inverter
from voltyard.controller.live.depot.meters import TOGETHER_S, FeederMeter, Meter, MeterState
from voltyard.controller.live.depot.other_load import DeviceDraw, OtherLoad
from voltyard.controller.live.depot.response import PowerRange
from voltyard.controller.live.events import MeterReading
from voltyard.controller.site import Site

SKEW_S = 3.0
"""A meter's value may be this much older than its stamp, and than the reports that it is set against."""
DISAGREEMENT_S = 120.0
"""The higher load counts for this long after meters have disagreed, since a ramp can hide that they do."""
UNMETERED_GAIN = 0.1
"""Each steady reading moves the load that only the grid meter sees by this share of the difference."""


@dataclass(frozen=True, slots=True)
class SiteLoad:
    """The likeliest state of the site."""

    time: float
    grid_kw: float
    base_kw: float
    """Grid power without the chargers and batteries."""
    pv_kw: float | None
    """None if the meters cannot tell PV and building apart."""

    @property
    def building_kw(self) -> float:
        return self.base_kw + (self.pv_kw or 0.0)


@dataclass(frozen=True, slots=True)
class LoadBounds:
    """The other load at one fuse, as a cut and as a raise must assume it. Export counts as positive in its bounds."""

    import_for_cuts_kw: float = 0.0
    import_for_raises_kw: float = 0.0
    export_for_cuts_kw: float = 0.0
    export_for_raises_kw: float = 0.0
    is_metered: bool = False
    """Whether a meter would show a device that does not follow."""

    @classmethod
    def of(cls, load: OtherLoad, now: float, *, is_metered: bool) -> "LoadBounds":
        importing, exporting = load.importing, load.exporting
        return cls(
            import_for_cuts_kw=importing.for_cuts_kw,
            import_for_raises_kw=importing.for_raises_kw(now),
            export_for_cuts_kw=exporting.for_cuts_kw,
            export_for_raises_kw=exporting.for_raises_kw(now),
            is_metered=is_metered,
        )


def _noise_kw(limit_kw: float) -> float:
    """Returns the size of a change that may be mere noise, at a meter with this limit."""
    return max(0.5, 0.01 * limit_kw)


class SiteEstimate:
    def __init__(self, site: Site, fuses: Fuses, devices: Mapping[str, Device], inverter: Inverter) -> None:
        self._site, self._fuses, self._devices, self._inverter = site, fuses, devices, inverter
        limit_kw = site.grid.import_limit_kw
        self._building, self._pv = Meter(site, "building", limit_kw), Meter(site, "pv", limit_kw)
        self.feeders: dict[int | None, FeederMeter] = {
            fuse.circuit: FeederMeter(site, fuse.meter, fuse.limit_kw)
            for fuse in fuses.all
            if fuse.meter and fuse.phase is None
        }
        """By circuit, with the grid meter under None."""
        self.meters = {meter.name: meter for meter in (*self.feeders.values(), self._building, self._pv)}

        self._others = [OtherLoad(_noise_kw(fuse.limit_kw)) for fuse in fuses.all]
        """The other load at each fuse, by the fuse's own meter."""
        self._measured_at = dict.fromkeys(self.feeders, -inf)
        """When each feeder's meter last gave a reading that was used."""
        self._building_by_grid = OtherLoad(_noise_kw(limit_kw))
        """The other load without the PV, which the PV's limit goes by."""
        self._stand_in = OtherLoad(_noise_kw(limit_kw))
        """The other load by the building's and the PV's meter."""
        self._unmetered_kw = 0.0
        """The load that the grid meter sees and the building's meter does not."""
        self._grid_kw = 0.0

        self.load: SiteLoad | None = None
        """None while the controller has no meter."""
        self.billing_kw: float | None = None
        self.last_building_kw: float | None = None
        self._disagreed_at = -inf
        self.meters_disagree = False
        """Whether the building's and the PV's meter add up to more than the grid meter allows."""

    def handle_reading(self, reading: MeterReading, now: float) -> None:
        if meter := self.meters.get(reading.meter):
            meter.handle_reading(reading, now)

    def update(self, shares: Mapping[str, Shares], now: float) -> None:
        """Works the readings that have come since the last round into the estimate."""
        for meter in self.meters.values():
            meter.check(now)
        if self._pv.has_new_reading and self._pv.is_trusted:
            self._inverter.add_output(self._pv.reading.power_kw, now)
        for circuit, meter in self.feeders.items():
            if meter.has_new_reading and meter.is_fresh(now) and not meter.is_too_slow:
                self._measure(circuit, meter, shares, now)
        if self._building.has_new_reading or self._pv.has_new_reading:
            self._measure_stand_in(now)
        for meter in self.meters.values():
            meter.has_new_reading = False
        self._update_load(now)

    def is_measured(self, circuit: int | None, now: float) -> bool:
        """Returns whether the last usable reading of a feeder's own meter still counts."""
        meter = self.feeders[circuit]
        return now - self._measured_at[circuit] <= meter.timeout_s and meter.state is not MeterState.FROZEN

    def circuits_without_meter(self, now: float) -> list[int]:
        """Returns the circuits that should have a meter, and have none that can be used."""
        return [circuit for circuit in self.feeders if circuit is not None and not self.is_measured(circuit, now)]

    def sees_export(self, now: float) -> bool:
        """Returns whether the meters would show an export for what it is."""
        if self._uses_grid_meter(now):
            return self.feeders[None].state is not MeterState.REVERSED
        return self.load is not None and (self._pv.is_trusted or not self._site.pv.peak_kw)

    def bounds(self, now: float) -> list[LoadBounds]:
        """Returns the other load at each fuse."""
        by_fuse = [LoadBounds()] * len(self._fuses.all)
        for circuit, meter in self.feeders.items():
            is_used = self._uses_grid_meter(now) if circuit is None else self.is_measured(circuit, now)
            for position in self._fuses.of(circuit):
                if is_used:
                    bounds = self._measured_bounds(position, meter, now)
                else:
                    bounds = self._unmeasured_bounds(position, now)
                by_fuse[position] = self._with_stand_in(position, bounds, now) if circuit is None else bounds
        return by_fuse

    def least_building_kw(self, now: float) -> tuple[float, float]:
        """Returns the building's load as a cut and as a raise of the PV's limit must assume it."""
        if not self._uses_grid_meter(now):
            bounds = LoadBounds.of(self._stand_in, now, is_metered=False)
            building_kw = abs(self._building.reading.power_kw) + min(self._unmetered_kw, 0.0)
            return building_kw, building_kw - (bounds.export_for_raises_kw - bounds.export_for_cuts_kw)
        exporting = self._building_by_grid.exporting
        is_held = self.feeders[None].is_being_tested or not self.feeders[None].is_trusted
        return -exporting.for_cuts_kw, -inf if is_held else -exporting.for_raises_kw(now)

    def pv_output_kw(self, now: float) -> float:
        """Returns the PV's output as of the grid meter's last reading, which its own meter may be out of step with."""
        if self._uses_grid_meter(now) and self._building_by_grid.likely_kw is not None:
            return max(self._building_by_grid.likely_kw - self.likely_kw(GRID), 0.0)
        return max(self._pv.reading.power_kw, 0.0)

    def likely_kw(self, position: int) -> float:
        """Returns the likeliest other load at a fuse."""
        return self._others[position].likely_kw or 0.0

    def confirms_at(self) -> float:
        """Returns when room that is being held back will have been confirmed."""
        loads = *self._others, self._building_by_grid, self._stand_in
        return min(side.confirms_at() for load in loads for side in (load.importing, load.exporting))

    def shift(self, seconds: float) -> None:
        """Forgets when each meter was read, since no reading's age is known after the clock has been set."""
        for meter in self.meters.values():
            meter.shift(seconds)
        for load in (*self._others, self._building_by_grid, self._stand_in):
            load.shift(seconds)
        self._measured_at = dict.fromkeys(self.feeders, -inf)

    def _measure(self, circuit: int | None, meter: FeederMeter, shares: Mapping[str, Shares], now: float) -> None:
        """Checks a feeder meter's new reading, and updates the other load at its fuses if it can be used."""
        positions = self._fuses.of(circuit)
        total = positions[0]
        is_grid = circuit is None
        since = meter.timing.earliest - SKEW_S
        if meter.reading.power_kw > self._fuses.all[total].limit_kw and meter.is_trusted:
            self._presume_late_cuts_refused(total, shares, meter.timing.earliest)
            if meter.is_fast and not meter.reading.averaged_s:
                # Its overload is not put down to lag. If it does lag, that costs no more than a needless cut.
                since = meter.timing.arrived

        drawn = self._drawn(positions, shares, since)
        stand_in_kw = self._stand_in_kw(meter.timing.time) if is_grid else None
        pv_kw = self._inverter.output_range_kw(since - TOGETHER_S)[1] if self._is_current(self._pv, now) else None
        meter.assess(drawn[total], pv_kw, stand_in_kw, self._foreseen_kw(total, since))
        if not self._is_usable(meter, is_grid, now):
            return

        self._measured_at[circuit] = meter.timing.time
        total_kw = meter.reading.power_kw if meter.is_trusted else abs(meter.reading.power_kw)
        self._others[total].update(total_kw, drawn[total], stand_in_kw, now)
        self._measure_phases(meter, total_kw, positions, drawn, now)
        if is_grid:
            self._grid_kw = total_kw
            self._measure_building(total_kw, drawn[GRID], since, now)
            if stand_in_kw is not None and not meter.is_being_tested:
                self._learn_unmetered(stand_in_kw, drawn[GRID], meter.step_kw)

    def _is_usable(self, meter: FeederMeter, is_grid: bool, now: float) -> bool:
        """Returns whether to use its reading. That of a reversed meter, taken as an import, is better than none."""
        if meter.freeze.has_open_evidence:
            return False
        if meter.state is MeterState.REVERSED:
            return not (is_grid and self._stand_in_kw(now, within_s=inf) is not None)
        return meter.is_trusted

    def _presume_late_cuts_refused(self, total: int, shares: Mapping[str, Shares], time: float) -> None:
        """Counts each overdue cut as refused until a report shows otherwise, since the limit is still broken."""
        for name, device in self._devices.items():
            if device.response.has_unanswered_cut(time) and any(position == total for position, _ in shares[name]):
                device.response.presume_stuck(time)

    def _drawn(self, positions: list[int], shares: Mapping[str, Shares], since: float) -> dict[int, DeviceDraw]:
        """Returns what the devices behind each of these fuses can have drawn from `since` on."""
        drawn = {position: DeviceDraw() for position in positions}
        for name, device in self._devices.items():
            behind = [(position, share) for position, share in shares[name] if position in drawn]
            if not behind:
                continue
            powers = device.range_since(since)
            expected_kw = min(max(device.expected_kw, powers.low_kw), powers.high_kw)
            for position, share in behind:
                drawn[position].add(share, powers, expected_kw)
        return drawn

    def _foreseen_kw(self, total: int, since: float) -> float | None:
        """Returns the other load that earlier readings suggest. Curtailment can bring it to whatever makes zero."""
        low_kw, high_kw = self._inverter.output_range_kw(since)
        is_being_curtailed = total == GRID and self._inverter.is_holding_back(high_kw) and low_kw < high_kw
        if is_being_curtailed:
            return -sum(device.expected_kw for device in self._devices.values())
        return self._others[total].likely_kw

    def _measure_phases(
        self, meter: FeederMeter, total_kw: float, positions: list[int], drawn: dict[int, DeviceDraw], now: float
    ) -> None:
        """Updates each phase's other load from the meter's currents, or else as a third of the total."""
        total, *phases = positions
        current_a = meter.reading.current_a
        if phases and current_a is not None:
            powers_kw = phase_powers_kw(current_a, total_kw, self._site.grid.voltage_v)
            powers_kw = powers_kw if meter.is_trusted else [abs(each) for each in powers_kw]
            # Currents that cannot carry the power, such as zeros from a meter that has none, are passed over.
            if sum(map(abs, powers_kw)) >= abs(total_kw) / 2:
                for position, power_kw in zip(phases, powers_kw, strict=True):
                    self._others[position].update(power_kw, drawn[position], None, now)
                return
        for position in phases:
            self._others[position].update(self._others[total].importing.for_cuts_kw / 3, DeviceDraw(), None, now)

    def _measure_building(self, grid_kw: float, drawn: DeviceDraw, since: float, now: float) -> None:
        """Updates the building's load for the PV's limit. The PV counts as a device, whose meter may be out of step."""
        if not self._inverter.is_curtailable:
            return
        building_kw = (
            self._building.reading.power_kw + self._unmetered_kw if self._is_current(self._building, now) else None
        )
        if self._pv.is_trusted:
            low_kw, high_kw = self._inverter.output_range_kw(since)
            likely_kw = min(self._pv.reading.power_kw, self._inverter.limit_kw)
        elif building_kw is not None:
            # Any export beyond the plant's limit comes from a vehicle that has stopped and has yet to report it.
            by_difference_kw = max(building_kw - self.likely_kw(GRID), 0.0)
            low_kw = high_kw = likely_kw = min(by_difference_kw, self._inverter.most_output_kw(since))
        else:
            low_kw = likely_kw = max(-self.likely_kw(GRID), 0.0)
            high_kw = max(self._inverter.limit_kw, low_kw)
        with_pv = replace(drawn)
        with_pv.add(1.0, PowerRange.between(-high_kw, -low_kw), -likely_kw)
        self._building_by_grid.update(grid_kw, with_pv, building_kw, now)

    def _learn_unmetered(self, stand_in_kw: float, drawn: DeviceDraw, step_kw: float) -> None:
        """Learns the load that the building's meter misses. A meter that reads too much teaches nothing."""
        difference_kw = self.likely_kw(GRID) - stand_in_kw
        if drawn.high_kw - drawn.low_kw < step_kw / 2 and self._unmetered_kw + difference_kw > -step_kw:
            # Meters that are out of step differ by a lot for a moment, which must teach next to nothing.
            self._unmetered_kw += UNMETERED_GAIN * min(max(difference_kw, -step_kw), step_kw)

    def _measure_stand_in(self, now: float) -> None:
        if (stand_in_kw := self._stand_in_kw(now, within_s=inf)) is not None:
            by_grid_kw = self._others[GRID].likely_kw if self._uses_grid_meter(now) else None
            self._stand_in.update(stand_in_kw, DeviceDraw(), by_grid_kw, now)

    def _is_current(self, meter: Meter, time: float, within_s: float = TOGETHER_S) -> bool:
        return meter.is_trusted and meter.timing.earliest >= time - within_s

    def _stand_in_kw(self, time: float, within_s: float = TOGETHER_S) -> float | None:
        """Returns the other load by the building's and the PV's meter, if their readings are close to `time`.

        With no bound on their age it is the only source, and then a PV without a meter counts as dark.
        """
        building, is_only_source = self._building, within_s == inf
        is_readable = building.is_trusted or building.state is MeterState.REVERSED
        if not is_readable or building.timing.earliest < time - within_s:
            return None
        has_no_pv = not self._site.pv.peak_kw and self._pv.state is MeterState.NEVER_SEEN
        if self._is_current(self._pv, time, within_s):
            pv_kw = self._pv.reading.power_kw
        elif is_only_source or has_no_pv:
            pv_kw = 0.0
        else:
            return None
        return abs(building.reading.power_kw) - pv_kw + self._unmetered_kw

    def _uses_grid_meter(self, now: float) -> bool:
        """Returns whether the estimate rests on the grid meter.

        A reading that is not believed is bridged by the one before it, unless other meters can stand in.
        """
        meter = self.feeders[None]
        is_sound = meter.is_trusted and not meter.freeze.has_open_evidence
        return self.is_measured(None, now) and (is_sound or self._stand_in_kw(now, within_s=inf) is None)

    def _measured_bounds(self, position: int, meter: FeederMeter, now: float) -> LoadBounds:
        """Returns the other load at a fuse whose meter is in use. No raise rests on a meter under suspicion."""
        bounds = LoadBounds.of(self._others[position], now, is_metered=True)
        if meter.state is MeterState.REVERSED:
            # Its size is taken for an import. It may be an export too, so none is added to it.
            return replace(bounds, export_for_cuts_kw=0.0, export_for_raises_kw=0.0)
        if meter.is_being_tested or not meter.is_trusted:
            return replace(bounds, import_for_raises_kw=inf, export_for_raises_kw=inf)
        return bounds

    def _unmeasured_bounds(self, position: int, now: float) -> LoadBounds:
        """Returns the last known load, with no sun counted on, or what the meters that stand in make of it."""
        fuse = self._fuses.all[position]
        if fuse.circuit is not None:
            load_kw = max(self._others[position].importing.for_cuts_kw, 0.0)
            return LoadBounds(load_kw, load_kw)
        if self.load is None:
            load_kw = max(self.last_building_kw or 0.0, 0.0)
            total = LoadBounds(load_kw, load_kw)
        else:
            total = LoadBounds.of(self._stand_in, now, is_metered=False)
        if fuse.phase is None:
            return total
        imbalance_kw = self.likely_kw(position) - self.likely_kw(GRID) / 3
        return LoadBounds(
            total.import_for_cuts_kw / 3 + imbalance_kw,
            total.import_for_raises_kw / 3 + imbalance_kw,
            total.export_for_cuts_kw / 3 - imbalance_kw,
            total.export_for_raises_kw / 3 - imbalance_kw,
        )

    def _with_stand_in(self, position: int, bounds: LoadBounds, now: float) -> LoadBounds:
        """Returns the bounds with the higher load, while the grid meter and those that stand in for it disagree."""
        if abs(now - self._disagreed_at) > DISAGREEMENT_S or not (bounds.is_metered and self._building.is_fresh(now)):
            return bounds
        stand_in_kw, by_grid = self._stand_in.importing.for_cuts_kw, self._others[GRID]
        more_kw = max(stand_in_kw - by_grid.importing.for_cuts_kw, 0.0)
        if position == GRID:
            for_cuts_kw = for_raises_kw = bounds.import_for_cuts_kw + more_kw
        else:
            most_kw = max(stand_in_kw + by_grid.exporting.for_raises_kw(now), more_kw)
            for_cuts_kw, for_raises_kw = (bounds.import_for_cuts_kw + each / 3 for each in (more_kw, most_kw))
        for_raises_kw = max(bounds.import_for_raises_kw, for_raises_kw)
        return replace(bounds, import_for_cuts_kw=for_cuts_kw, import_for_raises_kw=for_raises_kw)

    def _update_load(self, now: float) -> None:
        """Sets the likeliest state of the site, and the power that is billed."""
        pv_kw = self._pv.reading.power_kw if self._pv.is_trusted else None
        self.meters_disagree = False
        if self._uses_grid_meter(now):
            self._compare_meters(now)
            base_kw = self.likely_kw(GRID)
            if pv_kw is None and self._building.is_trusted and self._site.pv.peak_kw:
                pv_kw = min(max(self._building.reading.power_kw - base_kw, 0.0), self._site.pv.peak_kw)
            self.load = SiteLoad(self._measured_at[None], self._grid_kw, base_kw, pv_kw)
            self.billing_kw = None if self.feeders[None].state is MeterState.REVERSED else self._grid_kw
        elif (stand_in_kw := self._stand_in_kw(now, within_s=inf)) is not None:
            grid_kw = stand_in_kw + sum(device.present_kw for device in self._devices.values())
            self.load = SiteLoad(self._building.timing.time, grid_kw, stand_in_kw, pv_kw)
            self.billing_kw = grid_kw if self._building.is_trusted and self.sees_export(now) else None
        else:
            self.load = self.billing_kw = None
            return
        self.last_building_kw = self.load.building_kw

    def _compare_meters(self, now: float) -> None:
        """Sets `meters_disagree` if the building's and the PV's meter show more load than the grid meter allows."""
        stand_in_kw = self._stand_in_kw(self._measured_at[None])
        if stand_in_kw is None:
            return
        metered_kw = stand_in_kw - max(self._unmetered_kw, 0.0)
        self.meters_disagree = metered_kw > self._others[GRID].importing.for_cuts_kw + self.feeders[None].step_kw
        if self.meters_disagree:
            self._disagreed_at = now
