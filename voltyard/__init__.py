"""Voltyard, an energy-management controller for depots of electric trucks. What this module exports is public."""

from voltyard.api import plan, replay
from voltyard.controller.errors import InputError, VoltyardError
from voltyard.controller.planner.single_vehicle.public import dispatch_vehicle, dispatch_vehicle_with_depth_wear
from voltyard.controller.planner.single_vehicle.stay import VehicleDispatch
from voltyard.simulation.result import Result

__version__ = "0.1.0"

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
