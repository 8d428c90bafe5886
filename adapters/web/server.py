"""The page's HTTP server. It limits its connections, so that clients cannot use up the daemon's sockets."""

import asyncio
import logging
import socket

from aiohttp import web
from aiohttp.http import HttpProcessingError

MAX_CONNECTIONS = 200
_CLIENT_ERRORS = HttpProcessingError, ConnectionError, web.RequestPayloadError

# aiohttp logs a traceback for each malformed request, which would let any client fill the log.
_log = logging.getLogger(__name__)
_log.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], _CLIENT_ERRORS)))


async def serve(app: web.Application, listener: socket.socket) -> None:
    """Serves the application on the listening socket until it is cancelled."""
    runner = web.AppRunner(app, access_log=None, logger=_log, shutdown_timeout=0.5, auto_decompress=False)
    await runner.setup()
    handlers = runner.server
    assert handlers is not None

    loop = asyncio.get_running_loop()

    def close_oldest_connections() -> None:
        for oldest in handlers.connections[:-MAX_CONNECTIONS]:
            oldest.force_close()

    def accept() -> asyncio.Protocol:
        # A connection is listed only in the loop's next turn, and a burst is accepted within one.
        loop.call_soon(loop.call_soon, close_oldest_connections)
        return handlers()

    server = await loop.create_server(accept, sock=listener)
    try:
        await asyncio.Event().wait()
    finally:
        server.close()
        await runner.cleanup()
