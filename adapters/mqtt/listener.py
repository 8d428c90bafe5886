"""The MQTT side of `voltyard check --live`. It only listens: it publishes nothing, and leaves no will."""

import asyncio
import re
import time
from collections.abc import Callable
from functools import partial

from voltyard.adapters.mqtt.client import MqttClient, MqttError
from voltyard.adapters.mqtt.connection import explain_failure, explain_refusal
from voltyard.adapters.mqtt.credentials import read_credentials
from voltyard.adapters.mqtt.mapping.inputs import MappedInputs
from voltyard.adapters.mqtt.topics import NO_SUCH_DEVICE, read_event, topic_prefix
from voltyard.controller.commissioning.survey import Survey
from voltyard.controller.errors import InputError, VoltyardError
from voltyard.controller.site import Site

FROM_THE_CONTROLLER = re.compile(r"status|plan|alerts|pv/limit|(charger|battery)/[^/]*/setpoint|shadow/.*")


def record_message(survey: Survey, topic: str, payload: bytes, at: float, retained: bool = False) -> None:
    """Parses a message as the daemon would, and records it in the survey with the faults that the daemon would log."""
    if FROM_THE_CONTROLLER.fullmatch(topic):
        return
    try:
        if event := read_event(survey.site, topic, payload, partial(survey.record_malformed, topic)):
            survey.record_event(event, at, retained)
    except InputError as error:
        if str(error) == NO_SUCH_DEVICE:
            survey.record_unknown_topic(topic, retained)
        else:
            survey.record_malformed(topic, str(error))


class SurveyListener:
    """Records the site's own topics and its mapped inputs for a while.

    It logs in as the daemon does, but never reconnects: a gap in the connection would look like silent devices.
    """

    def __init__(self, site: Site) -> None:
        self._site = site
        self._credentials = read_credentials(site.mqtt)
        self._prefix = topic_prefix(site)
        host, port = site.mqtt.address
        self._broker = f"the broker at {host}:{port}"

    async def survey(self, seconds: float, stop: asyncio.Event, on_connect: Callable[[], None]) -> Survey:
        """Listens for `seconds`, or until `stop` is set or the survey is full. Raises VoltyardError if it cannot."""
        survey = Survey(self._site, time.time())
        mapped = MappedInputs(self._site)
        client = self._new_client(partial(self._record, survey, mapped, stop))
        failure = "cannot be reached"
        try:
            async with client:
                failure = "was lost during the check"
                survey.start = time.time()
                refused = await client.subscribe([(topic, 0) for topic in (f"{self._prefix}#", *mapped.by_topic)])
                if not refused:
                    on_connect()
                    await _listen(client, seconds, stop)
                stop.set()
                survey.end = time.time()
        except MqttError as error:
            raise VoltyardError(f"{self._broker} {failure}: {self._explain(error)}") from None
        if refused:
            # A survey would report the devices on those topics as silent.
            raise VoltyardError(f"{self._broker} {explain_refusal(refused)}")
        return survey

    def _new_client(self, record: Callable[[str, bytes, bool], None]) -> MqttClient:
        host, port = self._site.mqtt.address
        return MqttClient(
            host,
            port,
            lambda topic, payload: record(topic, payload, False),
            on_retained=lambda topic, payload: record(topic, payload, True),
            username=self._site.mqtt.username,
            password=self._credentials.password,
            tls_context=self._credentials.tls,
        )

    def _record(
        self, survey: Survey, mapped: MappedInputs, stop: asyncio.Event, topic: str, payload: bytes, retained: bool
    ) -> None:
        if stop.is_set():
            return
        now = time.time()
        if topic.startswith(self._prefix):
            record_message(survey, topic.removeprefix(self._prefix), payload, now, retained)
        for event in mapped.read(topic, payload, now, retained, partial(survey.record_malformed, topic)):
            survey.record_event(event, now)
        if survey.is_full:
            stop.set()

    def _explain(self, error: MqttError) -> str:
        cause = explain_failure(error, self._site.mqtt)
        if self._site.mqtt.embedded:
            return f"{cause}. The site names no broker, and the embedded one is there only during `voltyard run`."
        return f"{cause}."


async def _listen(client: MqttClient, seconds: float, stop: asyncio.Event) -> None:
    """Returns after `seconds`, or when `stop` is set. Raises MqttError if the connection is lost before that."""
    lost = asyncio.create_task(client.until_lost())
    stopped = asyncio.create_task(stop.wait())
    try:
        await asyncio.wait([lost, stopped], timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
        if lost.done():
            lost.result()
    finally:
        lost.cancel()
        stopped.cancel()
