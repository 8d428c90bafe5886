"""The site file's `[mqtt]`."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from voltyard.controller.site.fields import Section, Text

Port = Annotated[int, Field(ge=1, le=65535)]
FILE_KEYS = ("ca_file", "cert_file", "key_file", "password_file")


class Mqtt(Section):
    """The connection to [the MQTT broker](broker.md)."""

    host: Text | None = None
    """
    The broker's name or address. Unset: `127.0.0.1`. If `port` is unset too, an embedded broker is started on loopback.
    """
    port: Port | None = None
    """The broker's port. Unset: 1883, or 8883 with `tls`."""
    embedded_port: Port = 1883
    """The port on which the embedded broker listens."""
    tls: bool = False
    """Whether the connection is encrypted. The broker's certificate and host name are then always verified."""
    ca_file: Text | None = None
    """A PEM file with the certificate authorities to trust. Unset: the system's."""
    cert_file: Text | None = None
    """A PEM file with a client certificate."""
    key_file: Text | None = None
    """A PEM file with its private key, without a passphrase. Unset: the key is in `cert_file`."""
    username: Text | None = None
    """The name to log in with."""
    password_file: Text | None = None
    """A file that holds only the password. Unset: the environment variable `VOLTYARD_MQTT_PASSWORD`, if it is set."""

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        # Checked here and not on the field, whose error message would quote the value with the password in it.
        if self.host and ("@" in self.host or "/" in self.host):
            raise ValueError("mqtt.host must be a name or an address alone, with no scheme or login")
        given = [key for key in ("tls", "username", *FILE_KEYS) if getattr(self, key)]
        if given and self.embedded:
            raise ValueError(f"mqtt.{given[0]} needs mqtt.host, since the embedded broker has no TLS and no logins")
        needs = ("ca_file", "tls"), ("cert_file", "tls"), ("key_file", "cert_file"), ("password_file", "username")
        for key, needed in needs:
            if key in given and needed not in given:
                setting = "tls = true" if needed == "tls" else needed
                raise ValueError(f"mqtt.{key} needs mqtt.{setting}")
        return self

    @property
    def embedded(self) -> bool:
        """Whether the daemon runs a broker of its own."""
        return self.host is None and self.port is None

    @property
    def address(self) -> tuple[str, int]:
        """The broker's host and port, with the defaults applied."""
        usual_port = 8883 if self.tls else 1883
        port = self.embedded_port if self.embedded else (self.port or usual_port)
        return self.host or "127.0.0.1", port
