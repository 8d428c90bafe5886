"""The embedded broker, for a first try and for the demo. It listens on loopback only."""

import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from voltyard.controller.errors import VoltyardError

LOOPBACK = "127.0.0.1"


def free_port() -> int:
    """Returns a TCP port on loopback that is free at this moment."""
    with socket.create_server((LOOPBACK, 0)) as probe:
        return int(probe.getsockname()[1])


@asynccontextmanager
async def embedded_broker(port: int) -> AsyncIterator[None]:
    """Runs a broker without logins inside this process. Raises VoltyardError if the port is taken."""
    from amqtt.broker import Broker  # A site with a broker of its own need not load this one.

    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        socket.create_server((LOOPBACK, port)).close()
    except OSError as error:
        raise VoltyardError(
            f"the embedded broker cannot listen on {LOOPBACK}:{port}: {error.strerror}. To use a broker that is"
            f' already there, set mqtt.host = "{LOOPBACK}"; otherwise choose another mqtt.embedded_port'
        ) from None
    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"{LOOPBACK}:{port}"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
    )
    await broker.start()
    try:
        yield
    finally:
        await broker.shutdown()
