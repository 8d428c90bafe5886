"""Where the sun's energy and the batteries' went. Electricity has no labels, so these are conventions."""

from dataclasses import dataclass

import numpy as np

from voltyard.controller.timebase import INTERVAL_H, Floats
from voltyard.simulation.flows import Flows


def exported_pv_kw(flows: Flows) -> Floats:
    """An export is put down to the PV first, which errs towards a low self-consumption."""
    return np.asarray(np.clip(-flows.grid_kw, 0, np.maximum(flows.pv_kw - flows.curtailed_kw, 0)))


def self_consumption(flows: Flows) -> float | None:
    """The share of the PV's output that is neither curtailed nor exported. None without PV."""
    total_kw = float(np.maximum(flows.pv_kw, 0).sum())
    return 1 - float((flows.curtailed_kw + exported_pv_kw(flows)).sum()) / total_kw if total_kw else None


@dataclass(frozen=True)
class Discharge:
    building_kwh: float
    vehicles_kwh: float
    """Into other vehicles, or a stationary battery."""
    grid_kwh: float


def discharge(flows: Flows, vehicles: int) -> Discharge:
    """Of the vehicles: what the PV leaves of an export, then what others charge at that time, then the building."""
    given_kw, all_kw = (np.maximum(-rows, 0).sum(axis=0) for rows in (flows.power_kw[:vehicles], flows.power_kw))
    grid_kw = np.minimum(np.maximum(-flows.grid_kw, 0) - exported_pv_kw(flows), all_kw)
    others_kw = np.minimum(all_kw - grid_kw, np.maximum(flows.power_kw, 0).sum(axis=0))
    share = given_kw / np.maximum(all_kw, 1e-9)
    return Discharge(*(INTERVAL_H * float(share @ kw) for kw in (all_kw - grid_kw - others_kw, others_kw, grid_kw)))
