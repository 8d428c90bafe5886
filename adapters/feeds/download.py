"""One HTTP request, bounded in size and time."""

import asyncio
import html
import json
import logging
import re
import ssl
from contextlib import suppress
from contextvars import ContextVar
from datetime import UTC
from email.utils import parsedate_to_datetime
from functools import cache

import httpx

from voltyard.adapters.feeds.service import FeedError, FeedRequest

MAX_MEGABYTES = 2
TIMEOUT_S = 60.0
REASON_BYTES, REASON_WAIT_S, REASON_LENGTH = 16_384, 5.0, 200
"""So much of a refusal's body is read, for at most so long, and so many characters of its reason are told."""
SHORTEST_KEY = 8
"""A value of this length in a configured address may be a key."""
# Uncompressed, so that the cap on what arrives is a cap on memory too.
HEADERS = {"User-Agent": "voltyard", "Accept-Encoding": "identity"}

# These loggers write out addresses and headers, and so the token. Other users of httpx keep their lines.
_downloading = ContextVar("downloading", default=False)
for _name in ("httpx", "httpcore.connection", "httpcore.http11", "httpcore.proxy", "httpcore.socks"):
    logging.getLogger(_name).addFilter(lambda _: not _downloading.get())


async def download(request: FeedRequest, now: float) -> bytes:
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


async def _get(request: FeedRequest, now: float) -> bytes:
    url = httpx.URL(request.url).copy_merge_params(request.query)
    trust = await asyncio.to_thread(_trust)
    async with (
        httpx.AsyncClient(verify=trust, headers=HEADERS, timeout=None, follow_redirects=False) as client,
        client.stream("GET", url, headers=request.headers) as reply,
    ):
        if reply.status_code != httpx.codes.OK:
            status = f"{reply.status_code} {httpx.codes.get_reason_phrase(reply.status_code)}".strip()
            hint = "; check the token" if request.secret and reply.status_code in (401, 403) else ""
            reason = _without_secrets(_reason_in(await _start_of_body(reply)), request)[:REASON_LENGTH]
            said = f" ({reason})" if reason else ""
            wait_s = _wait_s(reply.headers.get("Retry-After", ""), now)
            raise FeedError(f"the service answered {status}{said}{hint}", wait_s)
        body = bytearray()
        async for chunk in reply.aiter_raw():
            body += chunk
            if len(body) > MAX_MEGABYTES * 2**20:
                raise FeedError(f"the reply is larger than the limit of {MAX_MEGABYTES} MB")
        return bytes(body)


async def _start_of_body(reply: httpx.Response) -> str:
    """Returns what arrives in time. The status is worth telling even if its body breaks off."""
    body = bytearray()
    with suppress(TimeoutError, httpx.HTTPError):
        async with asyncio.timeout(REASON_WAIT_S):
            async for chunk in reply.aiter_raw():
                body += chunk
                if len(body) >= REASON_BYTES:
                    break
    return body[:REASON_BYTES].decode("utf-8-sig", errors="replace").strip()


def _reason_in(body: str) -> str:
    """Returns the words of a refusal as one line: from ENTSO-E's XML, a page's title, JSON or plain text."""
    reason = body
    if body.startswith("<"):
        element = re.search(r"<(?:\w+:)?(?:text|title)>([^<]*)<", body, re.IGNORECASE)
        reason = html.unescape(element[1]) if element else ""
    elif body.startswith("{"):
        with suppress(ValueError, RecursionError):
            fields = json.loads(body)
            reason = next((str(fields[key]) for key in ("reason", "detail", "message", "error") if key in fields), body)
    return " ".join("".join(each if each.isprintable() else " " for each in reason).split())


def _without_secrets(text: str, request: FeedRequest) -> str:
    """A refusal may quote the request."""
    keys = [value for _, value in httpx.URL(request.url).params.multi_items() if len(value) >= SHORTEST_KEY]
    for secret in filter(None, (request.secret, *keys)):
        text = re.sub(re.escape(secret), "<token>", text, flags=re.IGNORECASE)
    return text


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
