"""InfluxDB: the daemon's log, history read back from it, and named runs. docs/influxdb.md has the schema."""

from typing import TYPE_CHECKING

from voltyard.controller.errors import InputError
from voltyard.controller.site import Site

if TYPE_CHECKING:
    from voltyard.adapters.influx.database import Database


def open_database(site: Site, needed_by: str) -> "Database":
    """Returns the site's database, without contacting it yet. `needed_by` is named if the site has none."""
    if site.influxdb.url is None:
        raise InputError(f"{needed_by}: needs influxdb.url, in the site file or through --set")
    # The client is slow to import, which a site without a database should not pay for.
    from voltyard.adapters.influx.database import Database

    return Database(site.influxdb)
