"""OCPP chargers. A station is what connects; each of its connectors is one of the site's chargers.

For each connector the gateway pursues a wanted state: a default profile, a running transaction, a lease that carries
the setpoint, and leave to feed back. For each station it pursues a configuration. One object in `outgoing` stands for
each of these. It compares what is wanted with what the station is known to have, and gives the request that is due.

Only `server`, `session` and `state` do I/O. The rest takes messages and the time, and gives answers and jobs.
"""

from pathlib import Path

from voltyard.adapters.driver import Driver, Publish
from voltyard.adapters.ocpp.access import Access
from voltyard.adapters.ocpp.server import Server
from voltyard.adapters.ocpp.state import StateFile
from voltyard.adapters.ocpp.station import stations_of
from voltyard.controller.site import Site


def open_ocpp(site: Site, directory: Path, publish: Publish) -> Driver:
    """Raises InputError for a setting that cannot be used. It opens no socket, and writes nothing."""
    stations = stations_of(site, publish)
    return Server(site, stations, Access(site.ocpp, stations.keys()), StateFile(directory))
