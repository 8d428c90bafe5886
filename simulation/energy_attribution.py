"""Where the PV's energy and the vehicles' discharged energy went.

Power from several sources mixes at the busbar, so each of these attributions is a convention.
"""

from dataclasses import dataclass

import numpy as np

from voltyard.controller.timebase import INTERVAL_H, Floats
from voltyard.simulation.flows import Flows

NEARLY_ZERO = 1e-9
"""A divisor is kept at least this large, so that a share of nothing is zero."""


def exported_pv_kw(flows: Flows) -> Floats:
    """Returns the PV's part of the export. Export is attributed to the PV first, which understates self-consumption."""
    return np.asarray(np.clip(-flows.grid_kw, 0, np.maximum(flows.pv_kw - flows.curtailed_kw, 0)))


def self_consumption(flows: Flows) -> float | None:
    """Returns the share of the PV's output that is neither curtailed nor exported, or None without PV."""
    total_kw = float(np.maximum(flows.pv_kw, 0).sum())
    if not total_kw:
        return None
    return 1 - float((flows.curtailed_kw + exported_pv_kw(flows)).sum()) / total_kw


@dataclass(frozen=True)
class Discharge:
    """The energy that the vehicles discharged, by where it went."""

    building_kwh: float
    vehicles_kwh: float
    """This includes what went into stationary batteries."""
    grid_kwh: float


def discharge(flows: Flows, vehicles: int) -> Discharge:
    """Returns where the discharge of the vehicles went. They are the first `vehicles` rows of the flows.

    In each interval, discharge is attributed first to the export that the PV does not explain, then to whatever is
    charging, and last to the building. Vehicles and stationary batteries share each part in proportion.
    """
    fleet_kw = np.maximum(-flows.power_kw[:vehicles], 0).sum(axis=0)
    all_kw = np.maximum(-flows.power_kw, 0).sum(axis=0)
    grid_kw = np.minimum(np.maximum(-flows.grid_kw, 0) - exported_pv_kw(flows), all_kw)
    others_kw = np.minimum(all_kw - grid_kw, np.maximum(flows.power_kw, 0).sum(axis=0))
    fleet_share = fleet_kw / np.maximum(all_kw, NEARLY_ZERO)
    return Discharge(
        building_kwh=INTERVAL_H * float(fleet_share @ (all_kw - grid_kw - others_kw)),
        vehicles_kwh=INTERVAL_H * float(fleet_share @ others_kw),
        grid_kwh=INTERVAL_H * float(fleet_share @ grid_kw),
    )
