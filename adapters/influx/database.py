"""A blocking client for InfluxDB 1, 2 and 3. It writes line protocol, and queries in InfluxQL."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, cast

from influxdb_client.client.influxdb_client import InfluxDBClient
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.rest import ApiException
from urllib3.exceptions import HTTPError, NewConnectionError
from urllib3.exceptions import TimeoutError as NoAnswerError

from voltyard.adapters.influx.credentials import read_credentials
from voltyard.adapters.influx.errors import DatabaseError
from voltyard.adapters.influx.schema import quoted_identifier
from voltyard.controller.site.integrations.influxdb import Influxdb

WRITE_TIMEOUT_MS, QUERY_TIMEOUT_MS = 15_000, 120_000
MAX_MESSAGE_LENGTH = 240


class Database:
    def __init__(self, settings: Influxdb) -> None:
        assert settings.url is not None
        self._settings = settings
        self._credentials = read_credentials(settings)
        self.name = f"InfluxDB at {settings.url}"
        self._client = InfluxDBClient(
            settings.url, org=settings.org, timeout=WRITE_TIMEOUT_MS, ssl_ca_cert=settings.ca_file
        )
        self._api = cast(Any, self._client.api_client)  # It has no annotations.
        if self._credentials.authorization:
            self._api.set_default_header("Authorization", self._credentials.authorization)
        self._writer: Any = self._client.write_api(SYNCHRONOUS)

    def write(self, lines: Sequence[bytes]) -> None:
        """Writes the lines in one request. With the v1 API, it creates the database if that is missing."""
        body, bucket = b"\n".join(lines), self._settings.bucket
        if self._settings.api == "v2":
            with self._translated_errors():
                self._writer.write(bucket, record=body, write_precision="ms")
            return
        try:
            self._write_v1(body)
        except DatabaseError as error:
            if error.status != 404:
                raise
            try:
                self.execute(f"CREATE DATABASE {quoted_identifier(bucket)}")
            except DatabaseError as creation_error:
                raise DatabaseError(f"{error}; creating it failed: {creation_error.cause}", 404) from None
            self._write_v1(body)

    def select(self, query: str) -> list[dict[str, Any]]:
        """Returns the query's rows as dictionaries, with times in milliseconds."""
        return self._query("GET", query)

    def execute(self, statement: str) -> None:
        """Runs a statement that changes the database."""
        self._query("POST", statement)

    def _write_v1(self, body: bytes) -> None:
        self._call("POST", "/write", {"precision": "ms"}, body, WRITE_TIMEOUT_MS)

    def _query(self, method: str, query: str) -> list[dict[str, Any]]:
        answer = self._call(method, "/query", {"q": query, "epoch": "ms"}, None, QUERY_TIMEOUT_MS)
        rows: list[dict[str, Any]] = []
        try:
            for result in json.loads(answer)["results"]:
                if "error" in result:
                    cause = self._shorten(result["error"])
                    raise DatabaseError(f"{self.name} answers: {cause}", 200, cause)
                for series in result.get("series") or ():
                    if series.get("partial"):
                        raise DatabaseError(f"{self.name} cut its answer short; raise its max-row-limit")
                    rows += [dict(zip(series["columns"], row, strict=True)) for row in series.get("values") or ()]
        except (ValueError, KeyError, TypeError, AttributeError):
            raise DatabaseError(f"{self.name} does not answer as InfluxDB does; check influxdb.url") from None
        return rows

    def _call(self, method: str, path: str, parameters: dict[str, str], body: bytes | None, timeout_ms: int) -> bytes:
        with self._translated_errors():
            response = self._api.call_api(
                path,
                method,
                query_params=[("db", self._settings.bucket), *parameters.items()],
                header_params={"Content-Type": "text/plain; charset=utf-8", "Accept": "application/json"},
                body=(body or b"") if method == "POST" else None,
                _preload_content=False,
                _return_http_data_only=True,
                _request_timeout=timeout_ms,
            )
            return bytes(response.data)

    @contextmanager
    def _translated_errors(self) -> Iterator[None]:
        try:
            yield
        except ApiException as error:
            raise self._translate(error) from None
        except (HTTPError, OSError, UnicodeError) as error:
            cause = getattr(error.__cause__, "strerror", None) or self._shorten(error)
            if isinstance(error, NoAnswerError) and not isinstance(error, NewConnectionError):
                cause = "it does not answer in time"
            raise DatabaseError(f"{self.name} cannot be reached: {cause}") from None

    def _translate(self, error: ApiException) -> DatabaseError:
        status = error.status or 0
        body = error.body or error.reason or ""
        text, dropped_points = _parse_error_body(body.decode(errors="replace") if isinstance(body, bytes) else body)
        cause = self._shorten(text)
        if not status:
            return DatabaseError(f"{self.name} cannot be reached: {cause}")
        hint = ""
        if status in (401, 403):
            hint = "; check the token or the login, and its rights"
        elif status == 404 and self._settings.api == "v2":
            hint = '; check influxdb.bucket and org, or before InfluxDB 1.8 set influxdb.api = "v1"'
        retry_after = str(error.retry_after or "")
        wait_s = float(retry_after) if retry_after.isdecimal() else 0.0
        message = f"{self.name} answers {status} ({cause}){hint}"
        return DatabaseError(message, status, cause, retry_after_s=wait_s, dropped_points=dropped_points)

    def _shorten(self, message: object) -> str:
        """Returns the message on one line, without secrets. A long one keeps its start and its end."""
        text = " ".join(self._credentials.redact(str(message)).split())
        return text if len(text) <= MAX_MESSAGE_LENGTH else f"{text[:180]} ... {text[-55:]}"


def _parse_error_body(text: str) -> tuple[str, int]:
    """Returns the server's error message, and how many points it dropped from a batch that it otherwise kept."""
    faulty_lines: list[str] = []
    with suppress(ValueError, KeyError, AttributeError, TypeError):
        body = json.loads(text)
        text = str(body.get("message") or body["error"])
        # InfluxDB 3 gives the cause for each faulty line, or for the first alone if it kept nothing.
        details = body.get("data") or []
        faulty_lines = [each["error_message"] for each in (details if isinstance(details, list) else [details])]
    is_partial = "partial write" in text
    if faulty_lines:
        return f"{text}: {faulty_lines[0]}", len(faulty_lines) if is_partial else 0
    # Versions 1 and 2 give the count after the lines that they quote. From 2.7 on, the bucket's name follows it.
    counts = re.findall(r" dropped=(\d+)(?= for |\s*$)", text)
    return text, int(counts[-1]) if is_partial and counts else 0
