"""The site file's `[influxdb]`."""

from typing import Literal

from controller.site.fields import Section, Text


class Influxdb(Section):
    url: Text | None = None
    """Such as `"http://127.0.0.1:8086"`. Unset: nothing is logged."""
    bucket: Text = "voltyard"
    """The bucket, or under `"v1"` the database."""
    api: Literal["v2", "v1"] = "v2"
    """`"v2"` for InfluxDB 1.8 and later, 2 and 3; `"v1"` for any 1.x."""
