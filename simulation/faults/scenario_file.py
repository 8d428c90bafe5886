"""The scenario file: TOML, checked against the scenario model and against the site's devices."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from voltyard.adapters.files.text import read_toml
from voltyard.adapters.files.validation import MAX_ERRORS, nearest_name, validated
from voltyard.controller.errors import InputError
from voltyard.controller.live.events import MeterName, circuit_meter
from voltyard.controller.site import Site
from voltyard.simulation.faults.kinds import KEYS
from voltyard.simulation.faults.scenario import FaultScenario

MAX_MEGABYTES = 5


def read_scenario(path: Path, site: Site) -> FaultScenario:
    data = read_toml(path, MAX_MEGABYTES, "a scenario")
    return parse_scenario(data, str(path), site)


def parse_scenario(data: dict[str, Any], source: str, site: Site) -> FaultScenario:
    """Returns the scenario in `data`, or raises InputError with a message that begins with `source`."""
    scenario = validated(FaultScenario, data, source)
    if errors := list(_unknown_devices(scenario, site)):
        raise InputError(f"{source}: " + "\n  ".join(errors[:MAX_ERRORS]))
    return scenario


def _ids_by_type(site: Site) -> dict[str, list[str]]:
    metered_circuits = [circuit.id for circuit in site.circuits if circuit.meter]
    meters = [*get_args(MeterName), *map(circuit_meter, metered_circuits)]
    outlets = [*site.charger_by_id, *(battery.id for battery in site.batteries)]
    return {
        "meter": meters,
        "charger": list(site.charger_by_id),
        "vehicle": list(site.vehicle_by_id),
        "metered circuit": metered_circuits,
        "reporting device": [*meters, *outlets],
        "steered device": [*outlets, "pv"],
    }


def _unknown_devices(scenario: FaultScenario, site: Site) -> Iterator[str]:
    """Yields an error message for each name in the scenario that the site does not have."""
    ids = _ids_by_type(site)
    for number, fault in enumerate(scenario.faults, 1):
        for key, device_type, name in (
            ("device", KEYS[fault.kind].device, fault.device),
            ("charger", "charger", fault.charger),
            ("circuit", "metered circuit", fault.circuit),
            ("vehicle", "vehicle", fault.vehicle),
        ):
            if device_type and name is not None and name not in ids[device_type]:
                hint = nearest_name(name, ids[device_type], "choose from")
                yield f"faults[number {number}].{key}: the site has no {device_type} {name}; {hint}"
