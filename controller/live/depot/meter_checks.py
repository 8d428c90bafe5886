"""Plausibility checks for a meter that sees the chargers. Each finding needs several readings, and ends again."""

from math import inf
from typing import NamedTuple

from voltyard.controller.live.depot.other_load import DeviceDraw
from voltyard.controller.site import Site

IMPLAUSIBLE_FACTOR = 10
"""No real reading is this many times the connection's rating."""
IMPLAUSIBLE_PV_FACTOR = 1.5
"""Nor is any this many times the plant's."""
PV_ALLOWANCE = 1.2
"""Cloud edges and cold panels lift a plant's output this far above its rating, or above its last reading."""
EVIDENCE_COUNT = 3
"""So many readings in a row make a finding."""
EVIDENCE_S = 15.0
"""Where the evidence comes from another meter, it must also outlast any lag between the two."""
SUSPICION_S = 900.0
"""A finding that a meter is reversed ends this long after its last evidence."""
RESPONSE_S = 120.0
"""Two readings further apart say nothing about how the meter answers the chargers."""
RESPONSE_TOLERANCE = 0.15
"""A meter follows a step of the chargers if it moves by that step, to within this share."""
CONTRARY_RESPONSE_COUNT = 2
"""A meter that has moved against the chargers so many times is reversed."""
FROZEN_AFTER_S = 5.0
"""A meter that has not shown a reported change of the chargers' power by then is frozen."""
FIRST_TEST_S, LATER_TEST_S = 60.0, 240.0
"""A value that repeats for this long is tested. A meter that has passed a test is left alone for longer."""
LONGEST_TEST_S = 90.0
CHANGING_COUNT = 20
"""A meter whose value has changed so many times in a row does not usually repeat it."""


def step_kw(limit_kw: float) -> float:
    """Returns the size of a change that no noise explains, at a meter with this limit."""
    return max(5.0, 0.05 * limit_kw)


def highest_plausible_kw(site: Site, meter: str) -> float:
    if meter == "pv" and site.pv.peak_kw:
        return IMPLAUSIBLE_PV_FACTOR * site.pv.peak_kw
    return IMPLAUSIBLE_FACTOR * max(site.grid.import_limit_kw, site.grid.feed_in_limit_kw)


class SignCheck:
    """Finds a meter that is wired the wrong way round."""

    def __init__(self, limit_kw: float) -> None:
        self._step_kw = step_kw(limit_kw)
        self.is_reversed = False
        self._evidence_count, self._evidence_since, self._evidence_at = 0, inf, -inf
        self._contrary_responses = 0
        self._settled: tuple[float, float, float] | None = None

    @property
    def has_open_evidence(self) -> bool:
        return self._evidence_count > 0 and not self.is_reversed

    def assess(
        self, time: float, reading_kw: float, drawn: DeviceDraw, most_pv_kw: float, other_kw: float | None
    ) -> None:
        """Takes a reading. `other_kw` is the load without the devices, if other meters measure it."""
        fits, fits_negated = self._which_signs_fit(reading_kw, drawn, most_pv_kw, other_kw)
        response = self._response(time, reading_kw, drawn)
        if fits_negated and not fits:
            self._count_evidence(time)
            return
        self._evidence_count, self._evidence_since = 0, inf
        moves_with_devices = abs(response - 1) < RESPONSE_TOLERANCE
        moves_against_devices = abs(response + 1) < RESPONSE_TOLERANCE
        if (fits and not fits_negated) or moves_with_devices:
            self._clear()
        elif moves_against_devices:
            self._contrary_responses += 1
            self._evidence_at = time
            self.is_reversed |= self._contrary_responses >= CONTRARY_RESPONSE_COUNT
        elif abs(time - self._evidence_at) > SUSPICION_S and reading_kw >= 0:
            # An export is not believed on expiry alone, since a false one would be taken for room.
            self._clear()

    def _which_signs_fit(
        self, reading_kw: float, drawn: DeviceDraw, most_pv_kw: float, other_kw: float | None
    ) -> tuple[bool, bool]:
        """Returns whether the reading is possible as it is, and whether it is possible negated."""
        if other_kw is not None and abs(reading_kw) > self._step_kw:
            low_kw = other_kw + drawn.low_kw - self._step_kw / 2
            high_kw = other_kw + drawn.high_kw + self._step_kw / 2
            fits, fits_negated = low_kw <= reading_kw <= high_kw, low_kw <= -reading_kw <= high_kw
            if fits != fits_negated:
                return fits, fits_negated
        least_kw = drawn.low_kw - most_pv_kw - self._step_kw
        return reading_kw >= least_kw, -reading_kw >= least_kw

    def _clear(self) -> None:
        self.is_reversed = False
        self._contrary_responses = 0

    def note_impossible(self, time: float) -> None:
        """Takes a reading that the plant's rating rules out. No other meter is involved, so no lag can explain it."""
        self._evidence_at = time
        self.is_reversed |= self._evidence_count >= EVIDENCE_COUNT

    def _count_evidence(self, time: float) -> None:
        self._evidence_count += 1
        self._evidence_since, self._evidence_at = min(self._evidence_since, time), time
        self.is_reversed |= self._evidence_count >= EVIDENCE_COUNT and time - self._evidence_since >= EVIDENCE_S

    def _response(self, time: float, reading_kw: float, drawn: DeviceDraw) -> float:
        """Returns the change of the reading over that of the devices, or 0 if they have made no clear step."""
        if drawn.high_kw - drawn.low_kw > RESPONSE_TOLERANCE * self._step_kw:
            return 0.0
        before = self._settled
        self._settled = time, reading_kw, drawn.low_kw
        if before is None:
            return 0.0
        earlier, earlier_reading_kw, earlier_drawn_kw = before
        if not 0 < time - earlier <= RESPONSE_S or abs(drawn.low_kw - earlier_drawn_kw) <= self._step_kw:
            return 0.0
        return (reading_kw - earlier_reading_kw) / (drawn.low_kw - earlier_drawn_kw)


class _Run(NamedTuple):
    """The first of a run of equal readings."""

    since: float
    reading_kw: float
    drawn: DeviceDraw
    pv_kw: float


class FreezeCheck:
    """Finds a meter that repeats one value. If the chargers stand still too, it asks for a small cut as a test."""

    def __init__(self, limit_kw: float) -> None:
        self.test_kw = max(3.0, 0.02 * limit_kw)
        self.is_frozen = self.wants_test = self._was_contradicted = False
        self._run: _Run | None = None
        self._repeats = self._changes_in_a_row = 0
        self._unanswered_since = inf
        self._test_after_s = FIRST_TEST_S

    @property
    def has_open_evidence(self) -> bool:
        """Whether the chargers have moved, and the meter has not shown it yet."""
        return self._unanswered_since < inf

    def assess(
        self, time: float, reading_kw: float, drawn: DeviceDraw, pv_kw: float, is_corroborated: bool | None
    ) -> None:
        """`is_corroborated` says whether other meters agree with the reading. It is None if there are none."""
        run = self._run
        if run is None or reading_kw != run.reading_kw or time < run.since:
            self._begin_run(_Run(time, reading_kw, drawn, pv_kw))
            return
        self._repeats += 1
        pv_rise_kw = pv_kw - run.pv_kw
        moved_kw = min(self._gap_kw(run.drawn, drawn, 0.0), self._gap_kw(run.drawn, drawn, pv_rise_kw))
        # Once the others have shown a change that it missed, their agreeing again does not clear it.
        self._was_contradicted |= is_corroborated is False
        if moved_kw > self.test_kw / 2 and (self._was_contradicted or not is_corroborated):
            self._unanswered_since = min(self._unanswered_since, time)
            self.is_frozen |= time - self._unanswered_since >= FROZEN_AFTER_S
        else:
            self._unanswered_since = inf
        self._update_test(time - run.since, is_corroborated)

    def _update_test(self, repeated_s: float, is_corroborated: bool | None) -> None:
        """Sets `wants_test` for `LONGEST_TEST_S` once the value has repeated for too long, and again after a pause."""
        is_unusual = self._changes_in_a_row >= CHANGING_COUNT or not is_corroborated
        overdue_s = repeated_s - self._test_after_s
        is_test_time = overdue_s >= 0 and overdue_s % (LONGEST_TEST_S + LATER_TEST_S) < LONGEST_TEST_S
        self.wants_test = is_unusual and is_test_time and self._repeats >= EVIDENCE_COUNT and not self.is_frozen

    def _begin_run(self, run: _Run) -> None:
        self._changes_in_a_row = 0 if self._repeats >= EVIDENCE_COUNT else self._changes_in_a_row + 1
        if self.wants_test:
            self._test_after_s = LATER_TEST_S
        elif self._changes_in_a_row >= CHANGING_COUNT:
            self._test_after_s = FIRST_TEST_S
        self._run, self._repeats, self._unanswered_since = run, 0, inf
        self.is_frozen = self.wants_test = self._was_contradicted = False

    @staticmethod
    def _gap_kw(before: DeviceDraw, after: DeviceDraw, pv_rise_kw: float) -> float:
        """Returns the least by which the meter's power must have changed between two readings."""
        return max(after.low_kw - pv_rise_kw - before.high_kw, before.low_kw - after.high_kw + pv_rise_kw)
