"""The site file's `[influxdb]`."""

from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, model_validator

from voltyard.controller.site.fields import Section, Text


class Influxdb(Section):
    url: Text | None = None
    """Such as `"http://127.0.0.1:8086"`. Unset: nothing is logged."""
    bucket: Text = "voltyard"
    """The bucket, or under `"v1"` the database."""
    api: Literal["v2", "v1"] = "v2"
    """`"v2"` for InfluxDB 1.8 and later, 2 and 3; `"v1"` for any 1.x."""
    org: Text = "voltyard"
    """The organisation. Only InfluxDB 2 looks at it."""
    token_file: Text | None = None
    """A file that holds the token alone. Unset: the environment's `VOLTYARD_INFLUXDB_TOKEN`, if any."""
    username: Text | None = None
    """The name to log in to 1.x with, in place of a token."""
    password_file: Text | None = None
    """A file that holds the password alone. Unset: the environment's `VOLTYARD_INFLUXDB_PASSWORD`."""
    ca_file: Text | None = None
    """The authorities to trust for an `https` address, as PEM. Unset: the system's."""
    sample_s: Annotated[float, Field(ge=1, le=60)] = 10
    """How often meters, chargers and vehicles are logged."""
    plan_ahead: bool = True
    """Whether each plan is logged to its end. Set it to false [on InfluxDB 3 Core](influxdb.md#influxdb-3-core)."""
    spool_megabytes: Annotated[float, Field(ge=1, le=100_000)] = 200
    """How much may wait on disk, compressed, while the database is away."""

    @model_validator(mode="before")
    @classmethod
    def _url_is_plain(cls, data: Any) -> Any:
        # Checked here and not on the field, whose complaint would quote the value with the password in it.
        if isinstance(data, dict) and isinstance(url := data.get("url"), str):
            if any(mark in url for mark in "@?#"):
                raise ValueError("influxdb.url must hold no login and no query; use token_file, or username")
            if not _is_web_address(url):
                raise ValueError('influxdb.url must be an address such as "http://127.0.0.1:8086"')
        return data

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        if self.password_file and not self.username:
            raise ValueError("influxdb.password_file needs influxdb.username")
        if self.token_file and self.username:
            raise ValueError("influxdb.token_file and influxdb.username are two ways to log in; keep one")
        if self.ca_file and self.url and urlsplit(self.url).scheme != "https":
            raise ValueError("influxdb.ca_file needs an influxdb.url that starts with https://")
        return self


def _is_web_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
    return usable and " " not in url and url.isprintable()
