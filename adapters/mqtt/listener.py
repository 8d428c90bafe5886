"""Listens to everything under a site's prefix for a while. It publishes nothing, and leaves no will."""

import asyncio
import re
import time
from collections.abc import Callable
from contextlib import suppress

import aiomqtt

from voltyard.adapters.mqtt.client import MqttClient
from voltyard.adapters.mqtt.connection import KEEPALIVE_S, TIMEOUT_S, MqttConnection, explain_refusal
from voltyard.adapters.mqtt.mapping.inputs import MappedInputs
from voltyard.adapters.mqtt.topics import NO_SUCH_DEVICE, read_event
from voltyard.controller.commissioning.survey import Survey
from voltyard.controller.errors import InputError, VoltyardError
from voltyard.controller.site import Site

FROM_THE_CONTROLLER = re.compile(r"status|plan|alerts|pv/limit|(charger|battery)/[^/]*/setpoint|shadow/.*")


def take(survey: Survey, topic: str, payload: bytes, at: float, retained: bool = False) -> None:
    """Reads a message as the daemon would, and keeps what the daemon would only log."""
    if FROM_THE_CONTROLLER.fullmatch(topic):
        return
    try:
        if event := read_event(survey.site, topic, payload, lambda cause: survey.fault(topic, cause)):
            survey.hear(event, at, retained)
    except InputError as error:
        if str(error) == NO_SUCH_DEVICE:
            survey.stranger(topic, retained)
        else:
            survey.fault(topic, str(error))


class SurveyListener(MqttConnection):
    """Logs in as the daemon does, but only once: a gap in the connection would pass for silent devices."""

    def __init__(self, site: Site) -> None:
        super().__init__(site, (), lambda topic, payload: None, lambda: None)
        self._site = site

    async def survey(self, seconds: float, stop: asyncio.Event, on_connect: Callable[[], None]) -> Survey:
        """Sets `stop` itself when the survey can hold no more. Raises VoltyardError if it cannot listen."""
        survey, (host, port) = Survey(self._site, time.time()), self._settings.address
        mapped = MappedInputs(self._site)

        def receive(topic: str, payload: bytes) -> None:
            if topic.startswith(self._prefix) and not stop.is_set():
                take(survey, topic.removeprefix(self._prefix), payload, time.time(), client.retained)
            if not stop.is_set():
                now = time.time()
                for event in mapped.read(
                    topic, payload, now, client.retained, lambda cause: survey.fault(topic, cause)
                ):
                    survey.hear(event, now)
            if survey.is_full:
                stop.set()

        login = {"username": self._settings.username, "password": self._credentials.password}
        client = MqttClient(
            host, port, receive, tls_context=self._credentials.tls, timeout=TIMEOUT_S, keepalive=KEEPALIVE_S, **login
        )
        failure = "cannot be reached"
        try:
            async with client, asyncio.TaskGroup() as group:
                survey.start, failure = time.time(), "was lost during the check"
                refused = await client.subscribe_all([f"{self._prefix}#", *mapped.by_topic], qos=0)
                if refused:
                    stop.set()  # The devices on those topics would pass for silent.
                else:
                    on_connect()
                watching = group.create_task(client.until_lost())
                with suppress(TimeoutError):
                    async with asyncio.timeout(seconds):
                        await stop.wait()
                stop.set()
                survey.end = time.time()
                watching.cancel()
        except* aiomqtt.MqttError as errors:
            embedded = " The site names no broker, and the embedded one is there only during `voltyard run`."
            cause = f"{self._explain(errors.exceptions[0])}.{embedded * self._settings.embedded}"
            failed = VoltyardError(f"the broker at {host}:{port} {failure}: {cause}")
        else:
            if not refused:
                return survey
            failed = VoltyardError(f"the broker at {host}:{port} {explain_refusal(refused)}")
        raise failed
