"""Other people's MQTT topics, as the controller's events and from its commands."""

from voltyard.controller.errors import InputError
from voltyard.controller.live.events import circuit_meter
from voltyard.controller.site import Site
from voltyard.controller.site.integrations.mapping import NEEDED


def check_mapping(site: Site) -> None:
    """Raises InputError where `[[inputs]]` and `[[outputs]]` do not fit the site, or each other."""
    outlets = [*(f"charger/{each.id}" for each in site.chargers), *(f"battery/{each.id}" for each in site.batteries)]
    heard = {"meter/grid", "meter/building", "meter/pv", "grid/limit", *(f"{each}/state" for each in outlets)}
    heard |= {f"meter/{circuit_meter(each.id)}" for each in site.circuits if each.meter}
    unmetered = {f"meter/{circuit_meter(each.id)}": each.id for each in site.circuits if not each.meter}
    told = {
        *(f"{each}/setpoint" for each in outlets),
        *(["pv/limit"] if site.pv.curtailable and site.pv.peak_kw else []),
    }
    fields: dict[str, list[str]] = {}
    for number, each in enumerate(site.inputs, 1):
        if each.to in unmetered:
            raise InputError(f"inputs[number {number}].to: needs meter = true in circuits[{unmetered[each.to]}]")
        if each.to not in heard:
            raise InputError(f"inputs[number {number}].to: the site has no {each.to}; it has {_some(heard)}")
        field = _on_phase(each.phase) if each.phase else each.field
        if field != "power_kw" and field in fields.get(each.to, ()):
            raise InputError(f"inputs[number {number}]: {field} of {each.to} is mapped twice")
        fields.setdefault(each.to, []).append(field)
    for topic, own in fields.items():
        if lacking := [name for name in NEEDED.get(topic.partition("/")[0], ()) if name not in own]:
            raise InputError(f'inputs: {topic} also needs an input with field = "{lacking[0]}"')
        _check_phases(site, topic, own)
    for number, output in enumerate(site.outputs, 1):
        if output.of not in told:
            raise InputError(f"outputs[number {number}].of: the site has no {output.of}; it has {_some(told)}")


def _on_phase(phase: int) -> str:
    return f"current_a with phase = {phase}"


def _check_phases(site: Site, topic: str, fields: list[str]) -> None:
    """A phase that was left out would count as carrying nothing."""
    kind, name, *_ = topic.split("/")
    phase_count = site.charger_by_id[name].phase_count if kind == "charger" else 3
    if any(field.startswith("current_a") for field in fields):
        for phase in range(1, phase_count + 1):
            if _on_phase(phase) not in fields:
                raise InputError(f"inputs: {topic} has {phase_count} phases, so it also needs {_on_phase(phase)}")


def _some(topics: set[str]) -> str:
    return ", ".join(sorted(topics, key=len)[:6]) + ", ..." * (len(topics) > 6) if topics else "no setpoint at all"
