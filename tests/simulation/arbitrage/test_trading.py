"""Every strategy over some weeks of prices, against each other and against the findings of van der Kooij et al."""

from dataclasses import replace
from datetime import date
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from benchmarks.forecast_error import share_kept
from voltyard.adapters.files.series import read_series
from voltyard.controller.forecast.price_errors import day_forecasts
from voltyard.controller.series import Series
from voltyard.controller.site.integrations.sources import SeriesHints
from voltyard.controller.stochastic.storage import DiscreteStorage
from voltyard.controller.timebase import Calendar, day_start, interval_of
from voltyard.simulation.arbitrage.prices import PriceRecord
from voltyard.simulation.arbitrage.study import run_study
from voltyard.simulation.arbitrage.table import tabulate

BERLIN, STORE = ZoneInfo("Europe/Berlin"), DiscreteStorage(1000, 500, 0.9, 0.01)


def made_up(noise_per_kwh, days=18):
    """Two humps a day. The clocks go forward on the sixteenth day."""
    first = interval_of(day_start(date(2026, 3, 14), BERLIN))
    minute = Calendar.of(first, 96 * days - 4, BERLIN).minute
    noise = np.random.default_rng(1).normal(0, noise_per_kwh, len(minute))
    return PriceRecord(0.08 - 0.03 * np.cos(minute / 720 * 2 * np.pi) + noise, first, BERLIN)


@pytest.fixture(scope="module")
def study():
    return run_study(made_up(0.01), STORE)


def by_name(study, size=0.0):
    return {each.strategy: each for each in study.outcomes if each.fleet_share == size}


def changed_from(record, at):
    return replace(record, per_kwh=np.concatenate([record.per_kwh[:at], record.per_kwh[at:][::-1] * 3 - 0.1]))


def test_a_forecast_and_its_errors_do_not_depend_on_later_prices():
    record = made_up(0.01)
    at = record.day_starts[2] + 40
    own, other = (list(day_forecasts(each.per_kwh, each.first, BERLIN)) for each in (record, changed_from(record, at)))
    assert np.array_equal(own[2].errors_per_kwh, other[2].errors_per_kwh)
    assert np.array_equal(own[2].expected_per_kwh[:40], other[2].expected_per_kwh[:40])
    assert not np.array_equal(own[2].expected_per_kwh[40], other[2].expected_per_kwh[40])
    assert not np.array_equal(own[3].errors_per_kwh, other[3].errors_per_kwh)


def test_the_learned_errors_have_the_spread_of_the_noise():
    record = made_up(0.01, days=40)
    *_, last = day_forecasts(record.per_kwh, record.first, BERLIN)
    assert last.errors_per_kwh.std(axis=1) == pytest.approx(0.011, rel=0.15)


def test_no_strategy_trades_on_a_price_before_it_could_know_it(study):
    record = study.record
    at = record.day_starts[2] - record.traded.start
    own, other = by_name(study), by_name(run_study(changed_from(record, record.day_starts[2]), STORE))
    published = at - 4 * 11
    for name in own.keys() - {"foresight"}:
        until = published if name == "day-ahead" else at
        assert np.array_equal(own[name].moves[:until], other[name].moves[:until]), name
    assert not np.array_equal(own["day-ahead"].moves[published:at], other["day-ahead"].moves[published:at])


def test_every_strategy_keeps_within_the_store(study):
    for each in study.outcomes:
        assert len(each.moves) == 4 * 96 - 4
        assert np.abs(each.moves).max() <= 1
        assert 0 <= each.moves.cumsum().min() <= each.moves.cumsum().max() <= STORE.steps


def test_knowing_more_earns_more_and_the_programme_beats_both_rules(study):
    share = {name: each.share_of_foresight for name, each in by_name(study).items()}
    assert 1 == share["foresight"] >= share["day-ahead"] - 1e-12 > share["stochastic"]
    assert share["stochastic"] > max(share["threshold"], share["daily-pattern"])


def test_on_prices_that_keep_to_their_pattern_the_programme_keeps_99_per_cent_of_foresight():
    assert by_name(run_study(made_up(0.001), STORE))["stochastic"].share_of_foresight > 0.99


def test_what_the_programme_loses_is_the_forecasts_error(study):
    whole, half, none = (share_kept(study.record, STORE, left) for left in (1, 0.5, 0))
    assert whole == pytest.approx(by_name(study)["stochastic"].share_of_foresight)
    assert whole < half < none
    assert none > 0.995


def test_large_fleets_rank_as_van_der_kooij_found(study):
    fleets = by_name(study, 0.2)
    profit = {name: each.profits.sum() for name, each in fleets.items()}
    assert profit["selfish"] > profit["independent"] > max(profit["selfless"], 0) >= 0 > profit["herd"]
    assert fleets["selfless"].market_saving > fleets["independent"].market_saving > fleets["selfish"].market_saving
    for name in ("selfish", "selfless"):
        assert 0.99 < fleets[name].share_of_foresight < 1 + 1e-9


def test_the_results_keep_the_keys_of_format_1(study):
    table = tabulate(study, "prices.csv", "EUR", "Europe/Berlin")
    assert " ".join(table) == (
        "format_version voltyard_version prices currency timezone from to days learning_days published_at_hour"
        " storage peak_price_per_kwh rows"
    )
    assert " ".join(table["storage"]) == "capacity_kwh power_kw efficiency wear_per_kwh used_power_kw"
    assert " ".join(table["rows"][0]) == "strategy fleet_share profit market_saving share_of_foresight cycles"


def test_parts_of_days_at_either_end_are_left_out():
    first = interval_of(day_start(date(2026, 1, 1), BERLIN))
    record = PriceRecord.of(Series.of_intervals(first + 4, np.arange(23 * 96.0)), BERLIN, Path("prices.csv"))
    assert (record.first, len(record.per_kwh), record.per_kwh[0]) == (first + 96, 22 * 96, 0.092)


def test_real_prices_published_a_day_ahead_give_99_per_cent_of_foresight(shared):
    path = shared / "data/depot/2022/prices.csv"
    series = read_series(path, "prices", SeriesHints(), BERLIN).series
    spring = series.between(day_start(date(2022, 3, 10), BERLIN), day_start(date(2022, 4, 3), BERLIN))
    shares = {
        name: each.share_of_foresight
        for name, each in by_name(run_study(PriceRecord.of(spring, BERLIN, path), STORE)).items()
    }
    assert shares["day-ahead"] > 0.99
    assert shares["stochastic"] > max(shares["threshold"], shares["daily-pattern"])
