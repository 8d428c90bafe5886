"""Voltyard, an energy-management controller for depots of electric trucks. What this module exports is public."""

from controller.dispatch.vehicle.public import dispatch_vehicle, dispatch_vehicle_with_depth_wear
from controller.dispatch.vehicle.stay import VehicleDispatch
from controller.errors import InputError, VoltyardError
from simulation.result import Result
from voltyard.api import plan, replay

__all__ = [
    "InputError",
    "Result",
    "VehicleDispatch",
    "VoltyardError",
    "dispatch_vehicle",
    "dispatch_vehicle_with_depth_wear",
    "plan",
    "replay",
]
