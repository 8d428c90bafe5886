"""The central system for OCPP chargers.

A station is what connects. Each of its EVSEs, which OCPP 1.6 calls connectors, is one of the site's chargers.

The gateway keeps each EVSE in a wanted state: it has a default charging profile, a running transaction, a profile that
carries the setpoint, and permission to discharge. Each station also has a wanted configuration. One class in `outgoing`
is responsible for each of these. It compares what is wanted with what the station is known to have, and returns the
call that is due.

Each row of modules imports only from the rows below it:

    server, connection, access    the WebSocket server, and one station's connection to it
    incoming, state_file          the handlers of a station's calls, and the file that outlasts a restart
    station                       a station, its EVSEs, and the order of the calls to it
    outgoing                      the calls that the gateway makes
    connector                     what is known of one connector, and what is published about it
    metering, faults, end_causes  power from meter values, reported faults, and why a transaction ended
    messages, state, clock, tags  message fields, lasting state, a station's clock error, and id tags

Only `server`, `connection`, `access` and `state_file` do I/O. All else is given the time as an argument. Three kinds of
time appear, all in Unix seconds: `now` is the gateway's clock, a `timestamp` is by the station's clock, and a `moment`
is a timestamp converted to the gateway's clock. A moment equals `now` exactly for a live message, and is earlier for a
message that waited in the station's offline queue.
"""

from pathlib import Path

from voltyard.adapters.driver import Driver, Publish
from voltyard.adapters.ocpp.access import AccessControl
from voltyard.adapters.ocpp.server import OcppServer
from voltyard.adapters.ocpp.state_file import StationStateFile
from voltyard.adapters.ocpp.station import build_stations
from voltyard.controller.site import Site


def open_ocpp(site: Site, directory: Path, publish: Publish) -> Driver:
    """Returns the driver for the site's OCPP chargers, without opening a socket or writing a file.

    Raises InputError for a setting that cannot be used.
    """
    stations = build_stations(site, publish)
    return OcppServer(site, stations, AccessControl(site.ocpp, stations.keys()), StationStateFile(directory))
