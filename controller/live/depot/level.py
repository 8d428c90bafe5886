"""A battery's energy: metered power carries it forward, and a believable state of charge corrects it."""

from dataclasses import dataclass
from math import copysign, inf
from typing import NamedTuple

from voltyard.controller.site.equipment import Pack
from voltyard.controller.timebase import HOUR_S

JITTER_SOC, JITTER_GAIN = 0.02, 0.2
"""A reported state of charge this close to the reckoned one only nudges it."""
CONFIRMED_FULL_SOC = 0.97
"""Above this, a battery that takes no power is full."""
STUCK_SOC = 0.06
"""A state of charge that stays the same while this much flows is stuck. The coarsest gauges step by 5 %."""
GLITCH_SOC = 0.1
"""A jump by more than this to exactly 0 or 100 % may be a charger's way of saying that it does not know."""
FULL_TEST_AFTER_S, FULL_TEST_S, FULL_TEST_EVERY_S = 120.0, 60.0, 1800.0
"""A claim to be full is tested soon after it is made, and again until a test settles it."""


class FullClaim(NamedTuple):
    since: float
    energy_before_kwh: float


@dataclass(slots=True)
class BatteryLevel:
    """The estimate of one battery's energy."""

    pack: Pack
    time: float
    energy_kwh: float
    measured: bool
    """Whether it rests on a believable state of charge. If not, it is an estimate."""
    power_kw: float = 0.0
    is_confirmed_full: bool = False
    gained_kwh: float = 0.0
    """By metered power alone, since it plugged in."""
    stuck_soc: float | None = None
    """A reported value that has been found to be a placeholder, or stuck."""
    last_soc: float | None = None
    gained_at_last_soc_kwh: float = 0.0
    """`gained_kwh` when `last_soc` was first reported."""
    soc_step: float = inf
    """The smallest change seen, for a gauge in whole per cent. 0 for a finer one, and infinite before any change."""
    crossing_soc: float = 0.0
    """Where the true value stood, against the gauge's, when the gauge last stepped."""
    full_claim: FullClaim | None = None

    @property
    def claims_to_be_full(self) -> bool:
        """Whether it has said 100 % without being seen to fill up. That is also a common placeholder."""
        return self.full_claim is not None and self.measured and not self.is_confirmed_full

    @property
    def may_be_emptier(self) -> bool:
        """Whether the only state of charge that it has ever given has turned out not to move."""
        return bool(self.stuck_soc) and self.soc_step == inf and not self.is_confirmed_full

    def is_under_full_test(self, now: float) -> bool:
        """Returns whether it is time to offer power, to see if a vehicle that claims to be full takes any."""
        if self.full_claim is None or not self.claims_to_be_full:
            return False
        since_first_test_s = now - self.full_claim.since - FULL_TEST_AFTER_S
        return since_first_test_s >= 0 and since_first_test_s % FULL_TEST_EVERY_S < FULL_TEST_S

    @property
    def is_unmoved_by_discharge(self) -> bool:
        """Whether the state of charge has never changed, although enough has been discharged for it to show."""
        return self.soc_step == inf and self.gained_kwh < -JITTER_SOC * self.pack.capacity_kwh

    def at(self, now: float) -> float:
        """Returns the energy at `now`, in kWh, if the present power goes on."""
        pack, power_kw = self.pack, self.power_kw
        rate = power_kw * pack.charge_efficiency if power_kw > 0 else power_kw / pack.discharge_efficiency
        return min(max(self.energy_kwh + rate * max(now - self.time, 0) / HOUR_S, 0.0), pack.capacity_kwh)

    def gained_by(self, now: float) -> float:
        return self.gained_kwh + (self.at(now) - self.energy_kwh)

    def set_power(self, time: float, power_kw: float) -> None:
        """Carries the energy forward to `time`, from when this power flows."""
        self.gained_kwh, self.energy_kwh = self.gained_by(time), self.at(time)
        self.time, self.power_kw = max(time, self.time), power_kw
        self.is_confirmed_full &= power_kw >= -1

    def handle_soc(self, soc: float, refuses: bool = False) -> None:
        """Takes a state of charge for the time of the last `set_power`. `refuses`: it takes none of what is offered."""
        self.is_confirmed_full = soc >= CONFIRMED_FULL_SOC and (refuses or self.is_confirmed_full)
        if self.is_confirmed_full:
            self.energy_kwh, self.measured, self.stuck_soc = self.pack.capacity_kwh, True, None
            self.last_soc, self.gained_at_last_soc_kwh = soc, self.gained_kwh
            return
        is_jump = soc != self.last_soc and abs(soc - self.energy_kwh / self.pack.capacity_kwh) > GLITCH_SOC
        if soc == self.stuck_soc or (soc == 0 and is_jump and self.last_soc is not None):
            return
        if soc != self.last_soc:
            self.full_claim = FullClaim(self.time, self.energy_kwh) if soc == 1 and is_jump else None
        self._correct(soc)

    def reject_full_claim(self) -> None:
        """Goes on from where it was before the claim, by metered power alone, until the reported value changes."""
        if self.full_claim:
            self.energy_kwh, self.full_claim = self.full_claim.energy_before_kwh, None
            self.stuck_soc, self.measured = self.last_soc, False

    def _correct(self, soc: float) -> None:
        """Moves the energy to what the state of charge says, or finds that it is stuck."""
        capacity_kwh = self.pack.capacity_kwh
        if soc != self.last_soc:
            self._note_change(soc)
        # A value that is repeated speaks of the time when it first came, so it never takes back metered energy.
        since_kwh = self.gained_kwh - self.gained_at_last_soc_kwh
        if abs(since_kwh) > STUCK_SOC * capacity_kwh:
            self.stuck_soc, self.measured = soc, False
            if self.may_be_emptier and self.pack.max_soc == 1:
                # As with no state of charge at all, it is taken to have come empty. It will say when it is full.
                self.energy_kwh = min(self.energy_kwh, max(self.pack.floor_kwh + self.gained_kwh, 0.0))
            return
        error_kwh = (soc + self.crossing_soc) * capacity_kwh + since_kwh - self.energy_kwh
        is_jitter = self.measured and abs(error_kwh) <= JITTER_SOC * capacity_kwh
        self.energy_kwh += JITTER_GAIN * error_kwh if is_jitter else error_kwh
        self.measured, self.stuck_soc = True, None

    def _note_change(self, soc: float) -> None:
        """A coarse gauge may round, so when it steps the true value may be only half a step on."""
        if self.last_soc is not None:
            is_whole_per_cent = abs(100 * soc - round(100 * soc)) < 1e-6
            self.soc_step = min(self.soc_step, abs(soc - self.last_soc)) if is_whole_per_cent else 0.0
            is_one_step = abs(soc - self.last_soc) < min(1.5 * self.soc_step, STUCK_SOC)
            is_by_power = (self.gained_kwh - self.gained_at_last_soc_kwh) * (soc - self.last_soc) > 0
            self.crossing_soc = copysign(self.soc_step / 2, self.last_soc - soc) if is_one_step and is_by_power else 0.0
        self.last_soc, self.gained_at_last_soc_kwh = soc, self.gained_kwh
