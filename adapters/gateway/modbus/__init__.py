"""Modbus TCP devices."""

from adapters.gateway import Driver, Publish
from controller.site import Site


def open_modbus(site: Site, publish: Publish) -> Driver:
    raise NotImplementedError
