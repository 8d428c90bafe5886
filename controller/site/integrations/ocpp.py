"""The site file's `[ocpp]`, and a charger's `ocpp` table."""

from typing import Annotated, Literal

from pydantic import Field

from voltyard.controller.site.fields import Address, Efficiency, Id, Section, Text

Tag = Annotated[str, Field(min_length=1, max_length=255)]


class Ocpp(Section):
    listen: Address = "127.0.0.1:9000"
    """Where the gateway takes chargers' connections, as `"host:port"`."""
    password_file: Text | None = None
    """A file that holds the password of each station with none of its own. Unset: `VOLTYARD_OCPP_PASSWORD`."""
    station_passwords_file: Text | None = None
    """A TOML file with a line `"identity" = "password"` for each station that has its own."""
    require_password: bool = True
    """Whether every station must have a password when `listen` is not loopback."""
    cert_file: Text | None = None
    """The gateway's certificate chain, as PEM. With it, chargers connect to `wss://`."""
    key_file: Text | None = None
    """Its private key. Unset: it is in `cert_file`."""
    accept_unknown_tags: bool = True
    """Whether a tag that belongs to no vehicle may charge."""
    meter_interval_s: Annotated[int, Field(ge=1, le=900)] = 10
    """How often chargers are asked to send meter values."""
    deadband_kw: Annotated[float, Field(ge=0, le=1)] = 0.5
    """A smaller raise waits for the next renewal, to spare the charger's flash. A cut never waits."""


class OcppCharger(Section):
    """How the gateway deals with one charger whose `protocol` is `"ocpp"`."""

    station: Id | None = None
    """The OCPP identity, where several chargers are connectors of one station. Unset: the charger's id."""
    connector: Annotated[int, Field(ge=1, le=100)] = 1
    """Its connector in OCPP 1.6, or its EVSE in 2.x."""
    version: Literal["1.6", "2.0.1", "2.1"] | None = None
    """The only version to speak. Unset: the newest that the station offers."""
    unit: Literal["W", "A"] | None = None
    """Of its limits. Unset: the station is asked, and W is preferred."""
    phases: Annotated[int, Field(ge=1, le=3)] = 3
    """For turning kW into A, where the charger has no `grid_phases`. 1 for DC."""
    voltage_v: Annotated[float, Field(ge=100, le=1500)] = 230
    """Likewise, from phase to neutral. For DC, the highest battery voltage."""
    whole_amps: bool = False
    """Round limits down to 1 A rather than 0.1 A."""
    efficiency: Efficiency = 1.0
    """For a DC charger that limits and meters its output: the share of AC power that gets there."""
    profile: Literal["transaction", "relative", "default"] = "transaction"
    """The kind of charging profile that carries a setpoint."""
    stack_level: Annotated[int, Field(ge=0, le=100)] = 1
    """Of that profile, as far as the station allows."""
    configure: bool = True
    """Whether the gateway sets the station's metering and offline keys, and clears other systems' default profiles."""
    trigger: bool = True
    """Whether the gateway may ask it for its status and for fresh meter values."""
    overlap_calls: bool = False
    """Whether a cut may be sent while another request is still unanswered. OCPP forbids that, but it is faster."""
    start_tag: Annotated[str, Field(min_length=1, max_length=20)] | None = None
    """For a charger that waits to be authorised: start its transactions remotely with this tag, and restart them."""
