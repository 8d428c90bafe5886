"""The site file's `[ocpp]`, and a charger's `ocpp` table."""

from typing import Annotated, Literal

from pydantic import Field

from voltyard.controller.site.fields import Address, Efficiency, Id, Section, Text

Tag = Annotated[str, Field(min_length=1, max_length=255)]


class Ocpp(Section):
    """The gateway that chargers connect to over [OCPP](ocpp.md)."""

    listen: Address = "127.0.0.1:9000"
    """The address on which the gateway accepts stations' connections, as `"host:port"`."""
    password_file: Text | None = None
    """
    A file that holds the password of every station that has none of its own. Unset: the environment variable
    `VOLTYARD_OCPP_PASSWORD`.
    """
    station_passwords_file: Text | None = None
    """A TOML file with a line `"identity" = "password"` for each station that has its own."""
    require_password: bool = True
    """Whether every station must have a password when `listen` is not loopback."""
    cert_file: Text | None = None
    """A PEM file with the gateway's certificate chain. With it, stations connect to `wss://`."""
    key_file: Text | None = None
    """A file with its private key. Unset: the key is in `cert_file`."""
    accept_unknown_tags: bool = True
    """Whether a tag that belongs to no vehicle may charge."""
    meter_interval_s: Annotated[int, Field(ge=1, le=900)] = 10
    """How often chargers are asked to send meter values."""
    deadband_kw: Annotated[float, Field(ge=0, le=1)] = 0.5
    """
    A smaller rise of a limit waits for the next renewal, to spare the charger's flash memory. A reduction never waits.
    """


class OcppCharger(Section):
    """These settings apply to one charger whose `protocol` is `"ocpp"`."""

    station: Id | None = None
    """The station's OCPP identity, where several chargers are connectors of one station. Unset: the charger's id."""
    connector: Annotated[int, Field(ge=1, le=100)] = 1
    """The number of its connector in OCPP 1.6, or of its EVSE in 2.x."""
    version: Literal["1.6", "2.0.1", "2.1"] | None = None
    """The only version to speak: `"1.6"`, `"2.0.1"` or `"2.1"`. Unset: the newest that the station offers."""
    unit: Literal["W", "A"] | None = None
    """The unit of its limits, `"W"` or `"A"`. Unset: the station is asked, and W is preferred."""
    phases: Annotated[int, Field(ge=1, le=3)] = 3
    """The number of phases for converting kW to A, where the charger has no `grid_phases`. Use 1 for DC."""
    voltage_v: Annotated[float, Field(ge=100, le=1500)] = 230
    """The voltage from phase to neutral for converting kW to A. For DC, use the highest battery voltage."""
    whole_amps: bool = False
    """Whether limits are rounded down to 1 A rather than to 0.1 A."""
    efficiency: Efficiency = 1.0
    """For a DC charger that limits and meters its output: the share of AC power that reaches the output."""
    profile: Literal["transaction", "relative", "default"] = "transaction"
    """The kind of charging profile that carries a setpoint: `"transaction"`, `"relative"` or `"default"`."""
    stack_level: Annotated[int, Field(ge=0, le=100)] = 1
    """The stack level of that profile, as far as the station allows it."""
    configure: bool = True
    """Whether the gateway sets the station's metering and offline keys, and clears other systems' default profiles."""
    trigger: bool = True
    """Whether the gateway may ask the charger for its status and for fresh meter values."""
    overlap_calls: bool = False
    """
    Whether a reduction may be sent while another request is still unanswered. OCPP forbids that, but it is faster.
    """
    start_tag: Annotated[str, Field(min_length=1, max_length=20)] | None = None
    """
    For a charger that waits to be authorised: the tag with which the gateway starts and restarts its transactions
    remotely.
    """
