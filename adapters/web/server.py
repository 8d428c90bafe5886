"""Serves the page's visitors, and never lets them use up the daemon's sockets."""

import asyncio
import logging
import socket

from aiohttp import web
from aiohttp.http import HttpProcessingError

MAX_CONNECTIONS = 200
_VISITORS_FAULTS = HttpProcessingError, ConnectionError, web.RequestPayloadError

# aiohttp logs a traceback for each malformed request, which would let any visitor fill the log.
_log = logging.getLogger(__name__)
_log.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], _VISITORS_FAULTS)))


async def serve(app: web.Application, listener: socket.socket) -> None:
    """Until it is cancelled."""
    runner = web.AppRunner(app, access_log=None, logger=_log, shutdown_timeout=0.5, auto_decompress=False)
    await runner.setup()
    handlers = runner.server
    assert handlers is not None

    loop = asyncio.get_running_loop()

    def make_room() -> None:
        for oldest in handlers.connections[:-MAX_CONNECTIONS]:
            oldest.force_close()

    def accept() -> asyncio.Protocol:
        # A connection is listed only in the loop's next round, and a burst is accepted within one.
        loop.call_soon(loop.call_soon, make_room)
        return handlers()

    server = await loop.create_server(accept, sock=listener)
    try:
        await asyncio.Event().wait()
    finally:
        server.close()
        await runner.cleanup()
