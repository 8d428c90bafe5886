"""The site file's `[ocpp]`, and a charger's `ocpp` table."""

from controller.site.fields import Address, Section


class Ocpp(Section):
    listen: Address = "127.0.0.1:9000"
    """Where the gateway takes chargers' connections, as `"host:port"`."""


class OcppCharger(Section):
    """How the gateway deals with one charger whose `protocol` is `"ocpp"`."""
