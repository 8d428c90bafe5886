"""OCPP chargers."""

from pathlib import Path

from adapters.gateway import Driver, Publish
from controller.site import Site


def open_ocpp(site: Site, directory: Path, publish: Publish) -> Driver:
    raise NotImplementedError
