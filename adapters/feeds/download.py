"""One HTTP request, bounded in size and time."""

import asyncio
import logging
import ssl
from contextvars import ContextVar
from datetime import UTC
from email.utils import parsedate_to_datetime
from functools import cache

import httpx

from adapters.feeds.service import FeedError, Request

MAX_MEGABYTES = 2
TIMEOUT_S = 60.0
# Uncompressed, so that the cap on what arrives is a cap on memory too.
HEADERS = {"User-Agent": "voltyard", "Accept-Encoding": "identity"}

# These loggers write out addresses and headers, and so the token. Other users of httpx keep their lines.
_downloading = ContextVar("downloading", default=False)
for _name in ("httpx", "httpcore.connection", "httpcore.http11", "httpcore.proxy", "httpcore.socks"):
    logging.getLogger(_name).addFilter(lambda _: not _downloading.get())


async def download(request: Request, now: float) -> bytes:
    """The body of a reply with status 200. A redirect is not followed, since the token would go with it."""
    marker = _downloading.set(True)
    try:
        async with asyncio.timeout(TIMEOUT_S):
            return await _get(request, now)
    except TimeoutError:
        raise FeedError(f"no whole reply within {TIMEOUT_S:g} s") from None
    except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
        raise FeedError(f"the request failed: {str(error) or type(error).__name__}") from None
    finally:
        _downloading.reset(marker)


async def _get(request: Request, now: float) -> bytes:
    url = httpx.URL(request.url).copy_merge_params(request.query)
    trust = await asyncio.to_thread(_trust)
    async with (
        httpx.AsyncClient(verify=trust, headers=HEADERS, timeout=None, follow_redirects=False) as client,
        client.stream("GET", url, headers=request.headers) as reply,
    ):
        if reply.status_code != httpx.codes.OK:
            status = f"{reply.status_code} {httpx.codes.get_reason_phrase(reply.status_code)}".strip()
            hint = "; check the token" if request.secret and reply.status_code in (401, 403) else ""
            raise FeedError(f"the service answered {status}{hint}", _wait_s(reply.headers.get("Retry-After", ""), now))
        body = bytearray()
        async for chunk in reply.aiter_raw():
            body += chunk
            if len(body) > MAX_MEGABYTES * 2**20:
                raise FeedError(f"the reply is larger than the limit of {MAX_MEGABYTES} MB")
        return bytes(body)


@cache
def _trust() -> ssl.SSLContext:
    """Loading the certificates takes long enough to hold up the balancer."""
    return httpx.create_ssl_context()


def _wait_s(retry_after: str, now: float) -> float:
    """The header holds either seconds or a date."""
    if retry_after.isdecimal():
        return float(retry_after)
    try:
        moment = parsedate_to_datetime(retry_after)
    except (ValueError, OverflowError):
        return 0.0
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() - now
