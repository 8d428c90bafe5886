"""Other people's MQTT topics, as the controller's events and from its commands."""

from controller.errors import InputError
from controller.site import Site
from controller.site.outside.mapping import NEEDED


def check_mapping(site: Site) -> None:
    """Raises InputError where `[[inputs]]` and `[[outputs]]` do not fit the site, or each other."""
    outlets = [*(f"charger/{each.id}" for each in site.chargers), *(f"battery/{each.id}" for each in site.batteries)]
    heard = {"meter/grid", "meter/building", "meter/pv", "grid/limit", *(f"{each}/state" for each in outlets)}
    told = {
        *(f"{each}/setpoint" for each in outlets),
        *(["pv/limit"] if site.pv.curtailable and site.pv.peak_kw else []),
    }
    fields: dict[str, list[str]] = {}
    for number, each in enumerate(site.inputs, 1):
        if each.to not in heard:
            raise InputError(f"inputs[number {number}].to: the site has no {each.to}; it has {_some(heard)}")
        if each.field != "power_kw" and each.field in fields.get(each.to, ()):
            raise InputError(f"inputs[number {number}]: {each.field} of {each.to} is mapped twice")
        fields.setdefault(each.to, []).append(each.field)
    for topic, own in fields.items():
        if lacking := [name for name in NEEDED.get(topic.partition("/")[0], ()) if name not in own]:
            raise InputError(f'inputs: {topic} also needs an input with field = "{lacking[0]}"')
    for number, output in enumerate(site.outputs, 1):
        if output.of not in told:
            raise InputError(f"outputs[number {number}].of: the site has no {output.of}; it has {_some(told)}")


def _some(topics: set[str]) -> str:
    return ", ".join(sorted(topics, key=len)[:6]) + ", ..." * (len(topics) > 6) if topics else "no setpoint at all"
