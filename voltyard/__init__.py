"""Voltyard, an energy-management controller for depots of electric trucks.

The names in `__all__` are the public Python API. They are imported on first use (PEP 562), because the command line
imports this package too, and `voltyard --help` should not wait for NumPy and a solver to load.
"""

from importlib import import_module
from typing import TYPE_CHECKING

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

if TYPE_CHECKING:
    from voltyard.api import (
        InputError,
        Result,
        VehicleDispatch,
        VoltyardError,
        dispatch_vehicle,
        dispatch_vehicle_with_depth_wear,
        plan,
        replay,
    )
else:
    # Type checkers must not see this function, or they would accept any name as an attribute of the package.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module("voltyard.api"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
