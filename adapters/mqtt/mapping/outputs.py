"""Converts commands to the messages that `[[outputs]]` describes, for devices with topics of their own."""

from dataclasses import replace
from decimal import ROUND_DOWN, Decimal
from string import Template

from voltyard.adapters.mqtt.topics import MqttMessage, command_topic
from voltyard.controller.commands import Command, Reason, Setpoint
from voltyard.controller.site import Site
from voltyard.controller.site.integrations.mapping import TO_KW, Output
from voltyard.controller.timebase import iso


class MappedOutputs:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._by_topic: dict[str, list[Output]] = {}
        for each in site.outputs:
            self._by_topic.setdefault(each.of, []).append(each)
        self._ratings_kw = {"pv/limit": site.pv.peak_kw}
        self._ratings_kw |= {f"charger/{each.id}/setpoint": each.max_charge_kw for each in site.chargers}
        self._ratings_kw |= {f"battery/{each.id}/setpoint": each.max_charge_kw for each in site.batteries}

    def messages(self, command: Command) -> list[MqttMessage]:
        """Returns a message for each output of this device whose `when` applies, in the site file's order."""
        power_kw = command.power_kw
        applies = {
            "always": True,
            "running": power_kw != 0,
            "paused": power_kw == 0,
            "charging": power_kw > 0,
            "discharging": power_kw < 0,
        }
        outputs = self._by_topic.get(command_topic(command), ())
        return [self._message(output, command) for output in outputs if applies[output.when]]

    def _message(self, output: Output, command: Command) -> MqttMessage:
        vehicle_phases = command.phases if isinstance(command, Setpoint) else None
        payload = Template(output.payload).substitute(
            value=self._amount(output, command.power_kw, min(vehicle_phases or output.phases, output.phases)),
            fallback=self._amount(output, command.fallback_kw, output.phases),
            valid_s=round(command.valid_until - command.time),
            valid_until=iso(command.valid_until // 1, self._site.zone),
            reason=command.reason.value,
        )
        return MqttMessage(output.topic, payload.encode())

    def _amount(self, output: Output, power_kw: float, phases: int) -> str:
        """Returns the power as text in the output's unit, rounded towards zero."""
        kw_per_unit = {**TO_KW, "A": phases * output.voltage / 1000, "%": self._ratings_kw[output.of] / 100}
        amount = power_kw / kw_per_unit[output.unit or "kW"] * output.scale
        # Rounding to nine digits first keeps a floating-point 15.999999999999998 A from becoming 15 A.
        rounded = Decimal(f"{amount:.9f}").quantize(Decimal(1).scaleb(-output.digits), ROUND_DOWN)
        return f"{rounded + 0:f}"  # Adding zero turns -0 into 0.


def cut_to_fallback(site: Site, command: Command) -> Command | None:
    """Returns the command to send a device when the daemon stops, or None if the device may keep its last one.

    The power only ever moves towards zero, since other devices may hold their higher setpoints a while yet. It stays
    between the setpoint and the fallback, and the balancer leaves room for any mix of those. Discharging ends, or it
    would empty the battery.
    """
    fallback_kw = command.fallback_kw
    if isinstance(command, Setpoint) and command.phases is not None:
        # The fallback is a current on all of the charger's phases, of which this vehicle uses only some.
        fallback_kw *= min(command.phases / site.charger_by_id[command.outlet].phase_count, 1.0)
    power_kw = min(max(command.power_kw, 0.0), fallback_kw)
    return None if power_kw == command.power_kw else replace(command, power_kw=power_kw, reason=Reason.NO_PLAN)
