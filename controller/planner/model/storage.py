"""Batteries while they are plugged in: the energy balance, the ratings, the energy window and the taper.

    (10)  energy[s,t] = energy[s,t-1] + h * (EtaC[s] * charge[s,t] - discharge[s,t] / EtaD[s])
    (11)  charge[s,t]    = 0  or  MinCharge[s,t]    <= charge[s,t]    <= MaxCharge[s,t]
          discharge[s,t] = 0  or  MinDischarge[s,t] <= discharge[s,t] <= MaxDischarge[s,t]
          charge[s,t] or discharge[s,t]
    (12)  energy[s,t] + below[s,t] >= DischargeFloor[s],   discharge[s,t] or below[s,t]
          energy[s,t] - above[s,t] <= Ceiling[s],          charge[s,t] or above[s,t]
    (13)  charge[s,t] <= MaxCharge[s,t] * (1 - Taper[s] * (energy[s,t] - Knee[s]))

By (12), a battery that arrives outside its window may only move towards it.
"""

from dataclasses import dataclass

import numpy as np

from voltyard.controller.planner.algebra import Expression, Model, Variables
from voltyard.controller.planner.problem import Problem
from voltyard.controller.planner.slots import Slots, Stays
from voltyard.controller.timebase import INTERVAL_H, Floats, Ints


@dataclass(frozen=True)
class StorageVariables:
    """The batteries' powers and energies, on which the other families build."""

    charge_kw: Variables
    """For each slot."""
    discharge_kw: Expression
    """For each slot. It is a variable only where discharging is allowed."""
    energy_kwh: Variables
    """At each slot's end."""
    arrival_kwh: Variables
    """At each stay's start."""
    leaving_kwh: Variables
    """At each stay's end."""
    gained_kwh: Expression
    """In each slot."""
    driven_kwh: Expression
    """What each trip takes from the battery itself."""


def add(model: Model, problem: Problem, slots: Slots) -> StorageVariables:
    stays, stay = slots.stays, slots.stay
    lowest_kwh, highest_kwh = _arrival_range(stays)
    bottom_kwh = np.minimum(lowest_kwh, stays.discharge_floor_kwh)
    top_kwh = np.maximum(highest_kwh, stays.ceiling_kwh)
    two_way = np.flatnonzero(slots.max_discharge_kw)

    arrival = model.variables("arrival_kwh", stays.key, lowest_kwh, highest_kwh)
    energy = model.variables("energy_kwh", slots.key, bottom_kwh[stay], top_kwh[stay], basic=True)
    charge = model.variables("charge_kw", slots.key, 0.0, slots.max_charge_kw)
    discharge = model.variables("discharge_kw", slots.key[two_way], 0.0, slots.max_discharge_kw[two_way])
    discharge_by_slot = discharge.sum_by(two_way, slots.count)

    # Equation (10).
    before = Variables(np.where(slots.is_first, arrival.columns[stay], energy.columns - 1))
    gained = INTERVAL_H * stays.charge_efficiency[stay] * charge
    spent = INTERVAL_H / stays.discharge_efficiency[stay] * discharge_by_slot
    model.require("energy_balance", slots.key, energy.equals(before + gained - spent), tight=True)
    model.chain("energy_balance", energy, slots.is_last, problem.first + slots.interval)

    # Equation (11).
    model.either(charge[two_way], discharge)
    model.off_or_at_least(charge, slots.min_charge_kw)
    model.off_or_at_least(discharge, slots.min_discharge_kw[two_way])

    _add_floor(model, slots, energy, discharge, two_way, bottom_kwh)
    _add_ceiling(model, slots, energy, charge, top_kwh)
    _add_taper(model, slots, energy, charge)

    leaving_columns = arrival.columns.copy()
    leaving_columns[stay[slots.is_last]] = energy.columns[slots.is_last]
    leaving = Variables(leaving_columns)
    trips = np.flatnonzero(~stays.is_last)
    return StorageVariables(
        charge_kw=charge,
        discharge_kw=discharge_by_slot,
        energy_kwh=energy,
        arrival_kwh=arrival,
        leaving_kwh=leaving,
        gained_kwh=gained - spent,
        driven_kwh=leaving[trips] - arrival[trips + 1],
    )


def _add_floor(
    model: Model, slots: Slots, energy: Variables, discharge: Variables, two_way: Ints, bottom_kwh: Floats
) -> None:
    """Adds the first line of (12) where a battery can be too low. `discharge` belongs to the slots `two_way`."""
    floor_kwh = slots.stays.discharge_floor_kwh
    depth_kwh = (floor_kwh - bottom_kwh)[slots.stay[two_way]]
    can_be_low = depth_kwh > 0
    slot = two_way[can_be_low]
    below = model.variables("below_floor_kwh", slots.key[slot], 0.0, depth_kwh[can_be_low])
    model.require("floor", slots.key[slot], energy[slot] + below >= floor_kwh[slots.stay[slot]])
    model.either(discharge[can_be_low], below)


def _add_ceiling(model: Model, slots: Slots, energy: Variables, charge: Variables, top_kwh: Floats) -> None:
    """Adds the second line of (12) where a battery can be too high."""
    ceiling_kwh = slots.stays.ceiling_kwh
    height_kwh = (top_kwh - ceiling_kwh)[slots.stay]
    slot = np.flatnonzero(height_kwh > 0)
    above = model.variables("above_ceiling_kwh", slots.key[slot], 0.0, height_kwh[slot])
    model.require("ceiling", slots.key[slot], energy[slot] - above <= ceiling_kwh[slots.stay[slot]])
    model.either(charge[slot], above)


def _add_taper(model: Model, slots: Slots, energy: Variables, charge: Variables) -> None:
    """Adds (13). It reads the energy at the slot's end, so that a constant setpoint can be followed throughout."""
    stays = slots.stays
    slot = np.flatnonzero((stays.taper_per_kwh > 0)[slots.stay])
    past_knee_kwh = energy[slot] - stays.taper_from_kwh[slots.stay[slot]]
    power_share = 1.0 - stays.taper_per_kwh[slots.stay[slot]] * past_knee_kwh
    model.require("taper", slots.key[slot], charge[slot] <= slots.max_charge_kw[slot] * power_share)


def _arrival_range(stays: Stays) -> tuple[Floats, Floats]:
    """Returns the least and the most that a battery can hold at the start of each stay."""
    lowest_kwh = np.where(stays.is_first, stays.initial_kwh, stays.floor_kwh)
    after_trip_kwh = np.maximum(stays.initial_kwh, stays.ceiling_kwh) - np.roll(stays.trip_kwh, 1)
    return lowest_kwh, np.where(stays.is_first, stays.initial_kwh, np.maximum(after_trip_kwh, stays.floor_kwh))
