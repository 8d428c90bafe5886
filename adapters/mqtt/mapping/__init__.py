"""Devices with MQTT topics of their own: `[[inputs]]` become events, and commands become `[[outputs]]`."""

from voltyard.controller.errors import InputError
from voltyard.controller.live.events import circuit_meter
from voltyard.controller.site import Site
from voltyard.controller.site.integrations.mapping import NEEDED

MAX_EXAMPLES = 6


def check_mapping(site: Site) -> None:
    """Raises InputError where `[[inputs]]` and `[[outputs]]` do not fit the site, or each other."""
    _check_inputs(site)
    _check_outputs(site)


def _outlet_topics(site: Site, ending: str) -> set[str]:
    chargers = {f"charger/{each.id}/{ending}" for each in site.chargers}
    batteries = {f"battery/{each.id}/{ending}" for each in site.batteries}
    return chargers | batteries


def _check_inputs(site: Site) -> None:
    destinations = {"meter/grid", "meter/building", "meter/pv", "grid/limit"} | _outlet_topics(site, "state")
    destinations |= {f"meter/{circuit_meter(each.id)}" for each in site.circuits if each.meter}
    unmetered = {f"meter/{circuit_meter(each.id)}": each.id for each in site.circuits if not each.meter}
    mapped_fields: dict[str, list[str]] = {}
    for number, source in enumerate(site.inputs, 1):
        where = f"inputs[number {number}]"
        if source.to in unmetered:
            raise InputError(f"{where}.to: needs meter = true in circuits[{unmetered[source.to]}]")
        if source.to not in destinations:
            raise InputError(f"{where}.to: the site has no {source.to}; it has {_examples(destinations)}")
        field = _on_phase(source.phase) if source.phase else source.field
        if field != "power_kw" and field in mapped_fields.get(source.to, ()):
            raise InputError(f"{where}: {field} of {source.to} is mapped twice")
        mapped_fields.setdefault(source.to, []).append(field)
    for topic, fields in mapped_fields.items():
        for required in NEEDED.get(topic.partition("/")[0], ()):
            if required not in fields:
                raise InputError(f'inputs: {topic} also needs an input with field = "{required}"')
        _check_phases(site, topic, fields)


def _check_outputs(site: Site) -> None:
    setpoints = _outlet_topics(site, "setpoint")
    if site.pv.curtailable and site.pv.peak_kw:
        setpoints.add("pv/limit")
    for number, output in enumerate(site.outputs, 1):
        if output.of not in setpoints:
            raise InputError(f"outputs[number {number}].of: the site has no {output.of}; it has {_examples(setpoints)}")


def _on_phase(phase: int) -> str:
    return f"current_a with phase = {phase}"


def _check_phases(site: Site, topic: str, fields: list[str]) -> None:
    """Requires a current for every phase or for none, since a missing phase would count as carrying 0 A."""
    kind, name, *_ = topic.split("/")
    phase_count = site.charger_by_id[name].phase_count if kind == "charger" else 3
    if any(field.startswith("current_a") for field in fields):
        for phase in range(1, phase_count + 1):
            if _on_phase(phase) not in fields:
                raise InputError(f"inputs: {topic} has {phase_count} phases, so it also needs {_on_phase(phase)}")


def _examples(topics: set[str]) -> str:
    if not topics:
        return "no setpoint at all"
    shortest = ", ".join(sorted(topics, key=len)[:MAX_EXAMPLES])
    return f"{shortest}, ..." if len(topics) > MAX_EXAMPLES else shortest
