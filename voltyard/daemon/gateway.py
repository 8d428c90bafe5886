"""The gateway translates between the site's MQTT topics and its OCPP and Modbus devices.

It is a process of its own, so that restarting the controller drops no charger's connection.
"""

import asyncio
import json
import logging
from contextlib import suppress
from pathlib import Path

from voltyard.adapters.driver import Driver
from voltyard.adapters.mqtt.connection import MqttConnection
from voltyard.adapters.mqtt.topics import COMMAND_TOPICS, MqttMessage, event_message, read_command
from voltyard.controller.errors import InputError, MissingExtraError
from voltyard.controller.live.events import Event, GatewayStatus
from voltyard.controller.site import Site

log = logging.getLogger(__name__)


class Gateway:
    """Publishes the drivers' events, and hands every command on the broker to each driver."""

    def __init__(self, site: Site, directory: Path) -> None:
        """Raises InputError for a setting that cannot be used. It opens no socket, and writes nothing."""
        self._site = site
        self._controller_is_online = False
        topics = [*COMMAND_TOPICS, "status"]
        last_will = self._status_message(online=False)
        self._connection = MqttConnection(site, topics, self._on_message, self._publish_state, last_will)
        self.drivers: list[Driver] = []
        try:
            self._open_drivers(site, directory)
        except ModuleNotFoundError as error:
            raise MissingExtraError(
                f"the gateway needs {error.name}; install Voltyard with the extra [gateway]"
            ) from None

    def _open_drivers(self, site: Site, directory: Path) -> None:
        # Each protocol's library is large, and is loaded only where the site has such a device.
        if any(charger.protocol == "ocpp" for charger in site.chargers):
            from voltyard.adapters.ocpp import open_ocpp

            self.drivers.append(open_ocpp(site, directory, self._publish))
        if site.modbus:
            from voltyard.adapters.modbus import open_modbus

            self.drivers.append(open_modbus(site, self._publish))

    async def run(self) -> None:
        """Runs until it is cancelled, or until a driver or the connection raises an error."""
        connection = asyncio.create_task(self._connection.run())
        drivers = [asyncio.create_task(driver.run()) for driver in self.drivers]
        try:
            for ended in asyncio.as_completed([connection, *drivers]):
                await ended
        finally:
            for task in drivers:
                task.cancel()
            await asyncio.gather(*drivers, return_exceptions=True)
            # The broker does not send the last will after a clean exit.
            self._connection.send(self._status_message(online=False))
            await self._connection.flush()
            connection.cancel()
            await asyncio.wait([connection])

    def _status_message(self, *, online: bool) -> MqttMessage:
        return event_message(self._site, GatewayStatus(online, shadow=self._site.control.shadow))

    def _publish(self, event: Event) -> None:
        self._connection.send(event_message(self._site, event))

    def _publish_state(self) -> None:
        """Publishes the state of the gateway and of every device again, for a broker or a controller that is back."""
        self._connection.send(self._status_message(online=True))
        for driver in self.drivers:
            driver.republish()

    def _on_message(self, topic: str, payload: bytes) -> None:
        if topic == "status":
            self._on_controller_status(payload)
        else:
            self._on_command(topic, payload)

    def _on_controller_status(self, payload: bytes) -> None:
        was_online = self._controller_is_online
        # A payload that is not a JSON object is ignored.
        with suppress(ValueError, AttributeError):
            self._controller_is_online = json.loads(payload).get("state") == "online"
            if self._controller_is_online and not was_online:
                self._publish_state()

    def _on_command(self, topic: str, payload: bytes) -> None:
        try:
            command = read_command(topic, payload)
        except InputError as error:
            log.warning(f"Message on {topic[:200]!r}: dropped: {error}")
            return
        for driver in self.drivers:
            driver.handle_command(command)
