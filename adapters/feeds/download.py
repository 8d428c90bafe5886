"""Makes one HTTP request, bounded in size and time, and keeps its token out of every log and message."""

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

from voltyard.adapters.feeds.provider import FeedError, FeedRequest

MAX_MEGABYTES = 2
TIMEOUT_S = 60.0
# So much of a refusal's body is read, for at most so long, and so many characters of its reason are logged.
REASON_BYTES = 16_384
REASON_WAIT_S = 5.0
REASON_LENGTH = 200
SHORTEST_KEY = 8
"""A value of this length in a configured address may be a key."""
# Uncompressed, so that the cap on what arrives is a cap on memory too.
HEADERS = {"User-Agent": "voltyard", "Accept-Encoding": "identity"}

# These loggers write out addresses and headers, and so the token. Other users of httpx keep their lines.
_downloading = ContextVar("downloading", default=False)
for _name in ("httpx", "httpcore.connection", "httpcore.http11", "httpcore.proxy", "httpcore.socks"):
    logging.getLogger(_name).addFilter(lambda _: not _downloading.get())


async def download(request: FeedRequest, now: float) -> bytes:
    """Returns the body of a reply with status 200, and raises FeedError for anything else.

    A redirect is not followed, since the token would go with it.
    """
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
    tls_context = await asyncio.to_thread(_tls_context)
    async with (
        httpx.AsyncClient(verify=tls_context, headers=HEADERS, timeout=None, follow_redirects=False) as client,
        client.stream("GET", url, headers=request.headers) as reply,
    ):
        if reply.status_code != httpx.codes.OK:
            raise await _refusal(reply, request, now)
        body = bytearray()
        async for chunk in reply.aiter_raw():
            body += chunk
            if len(body) > MAX_MEGABYTES * 2**20:
                raise FeedError(f"the reply is larger than the limit of {MAX_MEGABYTES} MB")
        return bytes(body)


async def _refusal(reply: httpx.Response, request: FeedRequest, now: float) -> FeedError:
    message = f"the service answered {reply.status_code} {httpx.codes.get_reason_phrase(reply.status_code)}".strip()
    reason = _without_secrets(_reason_in(await _start_of_body(reply)), request)[:REASON_LENGTH]
    if reason:
        message += f" ({reason})"
    if request.secret and reply.status_code in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN):
        message += "; check the token"
    return FeedError(message, _retry_after_s(reply.headers.get("Retry-After", ""), now))


async def _start_of_body(reply: httpx.Response) -> str:
    """Returns what arrives in time. The status is worth reporting even if its body breaks off."""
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
    """Returns the text without the token and any key in the address, since a refusal may quote the request."""
    keys = [value for _, value in httpx.URL(request.url).params.multi_items() if len(value) >= SHORTEST_KEY]
    for secret in filter(None, (request.secret, *keys)):
        text = re.sub(re.escape(secret), "<token>", text, flags=re.IGNORECASE)
    return text


@cache
def _tls_context() -> ssl.SSLContext:
    """It is made once, and in a thread, since loading the certificates takes long enough to hold up the balancer."""
    return httpx.create_ssl_context()


def _retry_after_s(retry_after: str, now: float) -> float:
    """Returns the wait that a Retry-After header asks for. It holds either seconds or a date."""
    if retry_after.isdecimal():
        return float(retry_after)
    try:
        moment = parsedate_to_datetime(retry_after)
    except (ValueError, OverflowError):
        return 0.0
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() - now
