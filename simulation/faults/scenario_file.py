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
    scenario = validated(FaultScenario, data, source)
    if complaints := list(_strangers(scenario, site)):
        raise InputError(f"{source}: " + "\n  ".join(complaints[:MAX_ERRORS]))
    return scenario


def _strangers(scenario: FaultScenario, site: Site) -> Iterator[str]:
    ids = {"meter": list(get_args(MeterName)), "charger": list(site.charger_by_id), "vehicle": list(site.vehicle_by_id)}
    ids["metered circuit"] = [circuit.id for circuit in site.circuits if circuit.meter]
    ids["meter"] += map(circuit_meter, ids["metered circuit"])
    outlets = [*ids["charger"], *(battery.id for battery in site.batteries)]
    ids["reporting device"] = [*ids["meter"], *outlets]
    ids["steered device"] = [*outlets, "pv"]
    for number, fault in enumerate(scenario.faults, 1):
        for key, sort, name in (
            ("device", KEYS[fault.kind].device, fault.device),
            ("charger", "charger", fault.charger),
            ("circuit", "metered circuit", fault.circuit),
            ("vehicle", "vehicle", fault.vehicle),
        ):
            if sort and name is not None and name not in ids[sort]:
                hint = nearest_name(name, ids[sort], "choose from")
                yield f"faults[number {number}].{key}: the site has no {sort} {name}; {hint}"
