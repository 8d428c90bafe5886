"""Batteries while they are plugged in: energy, its window, ratings and taper."""

from dataclasses import dataclass

import numpy as np

from voltyard.controller.planner.algebra import Expression, Model, Variables
from voltyard.controller.planner.problem import Problem
from voltyard.controller.planner.slots import Slots, Stays
from voltyard.controller.timebase import INTERVAL_H, Floats


@dataclass(frozen=True)
class StorageVariables:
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

    before = Variables(np.where(slots.is_first, arrival.columns[stay], energy.columns - 1))
    gained = INTERVAL_H * stays.charge_efficiency[stay] * charge
    spent = INTERVAL_H / stays.discharge_efficiency[stay] * discharge_by_slot
    model.require("energy_balance", slots.key, energy.equals(before + gained - spent), tight=True)
    model.chain("energy_balance", energy, slots.is_last, problem.first + slots.interval)

    model.either(charge[two_way], discharge)
    model.off_or_at_least(charge, slots.min_charge_kw)
    model.off_or_at_least(discharge, slots.min_discharge_kw[two_way])

    # A battery that arrives outside its window may only move towards it.
    depth_kwh = (stays.discharge_floor_kwh - bottom_kwh)[stay[two_way]]
    low = two_way[depth_kwh > 0]
    below = model.variables("below_floor_kwh", slots.key[low], 0.0, depth_kwh[depth_kwh > 0])
    model.require("floor", slots.key[low], energy[low] + below >= stays.discharge_floor_kwh[stay[low]])
    model.either(discharge[depth_kwh > 0], below)
    height_kwh = (top_kwh - stays.ceiling_kwh)[stay]
    high = height_kwh > 0
    above = model.variables("above_ceiling_kwh", slots.key[high], 0.0, height_kwh[high])
    model.require("ceiling", slots.key[high], energy[high] - above <= stays.ceiling_kwh[stay[high]])
    model.either(charge[high], above)

    # The taper is read at the slot's end, so that a constant setpoint is followed all through the slot.
    tapered = (stays.taper_per_kwh > 0)[stay]
    past_knee_kwh = energy[tapered] - stays.taper_from_kwh[stay[tapered]]
    left = 1.0 - stays.taper_per_kwh[stay[tapered]] * past_knee_kwh
    model.require("taper", slots.key[tapered], charge[tapered] <= slots.max_charge_kw[tapered] * left)

    leaving = arrival.columns.copy()
    leaving[stay[slots.is_last]] = energy.columns[slots.is_last]
    trips = np.flatnonzero(~stays.is_last)
    driven = Variables(leaving[trips]) - arrival[trips + 1]
    return StorageVariables(charge, discharge_by_slot, energy, arrival, Variables(leaving), gained - spent, driven)


def _arrival_range(stays: Stays) -> tuple[Floats, Floats]:
    """The least and the most that a battery can hold at the start of each stay."""
    lowest_kwh = np.where(stays.is_first, stays.initial_kwh, stays.floor_kwh)
    after_trip_kwh = np.maximum(stays.initial_kwh, stays.ceiling_kwh) - np.roll(stays.trip_kwh, 1)
    return lowest_kwh, np.where(stays.is_first, stays.initial_kwh, np.maximum(after_trip_kwh, stays.floor_kwh))
