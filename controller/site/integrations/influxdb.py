"""The site file's `[influxdb]`."""

from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, model_validator

from voltyard.controller.site.fields import Section, Text, is_web_address


class Influxdb(Section):
    """Logging to [InfluxDB](influxdb.md)."""

    url: Text | None = None
    """The database's address, such as `"http://127.0.0.1:8086"`. Unset: nothing is logged."""
    bucket: Text = "voltyard"
    """The bucket, or under `"v1"` the database."""
    api: Literal["v2", "v1"] = "v2"
    """The write API to use: `"v2"` for InfluxDB 1.8 and later, 2 and 3, or `"v1"` for any 1.x."""
    org: Text = "voltyard"
    """The organisation. Only InfluxDB 2 uses it."""
    token_file: Text | None = None
    """A file that holds only the token. Unset: the environment variable `VOLTYARD_INFLUXDB_TOKEN`, if it is set."""
    username: Text | None = None
    """The name to log in to 1.x with, in place of a token."""
    password_file: Text | None = None
    """A file that holds only the password. Unset: the environment variable `VOLTYARD_INFLUXDB_PASSWORD`."""
    ca_file: Text | None = None
    """A PEM file with the certificate authorities to trust for an `https` address. Unset: the system's."""
    sample_s: Annotated[float, Field(ge=1, le=60)] = 10
    """How often meters, chargers and vehicles are logged."""
    plan_ahead: bool = True
    """Whether each plan is logged to its end. Set it to false [on InfluxDB 3 Core](influxdb.md#influxdb-3-core)."""
    spool_megabytes: Annotated[float, Field(ge=1, le=100_000)] = 200
    """How much compressed data may wait on disk while the database cannot be reached."""

    @model_validator(mode="before")
    @classmethod
    def _url_is_plain(cls, data: Any) -> Any:
        # Checked here and not on the field, whose error message would quote the value with the password in it.
        if isinstance(data, dict) and isinstance(url := data.get("url"), str):
            if any(mark in url for mark in "@?#"):
                raise ValueError("influxdb.url must hold no login and no query; use token_file, or username")
            if not is_web_address(url):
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
