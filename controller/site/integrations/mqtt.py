"""The site file's `[mqtt]`."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from voltyard.controller.site.fields import Section, Text

Port = Annotated[int, Field(ge=1, le=65535)]
FILE_KEYS = ("ca_file", "cert_file", "key_file", "password_file")


class Mqtt(Section):
    host: Text | None = None
    """The broker. Unset: `127.0.0.1`; with `port` unset too, an embedded broker on loopback."""
    port: Port | None = None
    """Unset: 1883, or 8883 with `tls`."""
    embedded_port: Port = 1883
    """Where the embedded broker listens."""
    tls: bool = False
    """Encrypt the connection. The broker's certificate and host name are always verified."""
    ca_file: Text | None = None
    """The authorities to trust, as PEM. Unset: the system's."""
    cert_file: Text | None = None
    """A client certificate, as PEM."""
    key_file: Text | None = None
    """Its private key, as PEM with no passphrase. Unset: it is in `cert_file`."""
    username: Text | None = None
    """The name to log in with."""
    password_file: Text | None = None
    """A file that holds the password alone. Unset: the environment's `VOLTYARD_MQTT_PASSWORD`, if any."""

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        # Checked here and not on the field, whose complaint would quote the value with the password in it.
        if self.host and ("@" in self.host or "/" in self.host):
            raise ValueError("mqtt.host must be a name or an address alone, with no scheme or login")
        given = [key for key in ("tls", "username", *FILE_KEYS) if getattr(self, key)]
        if given and self.embedded:
            raise ValueError(f"mqtt.{given[0]} needs mqtt.host, since the embedded broker has no TLS and no logins")
        needs = ("ca_file", "tls"), ("cert_file", "tls"), ("key_file", "cert_file"), ("password_file", "username")
        for key, needed in needs:
            if key in given and needed not in given:
                raise ValueError(f"mqtt.{key} needs mqtt.{needed}{' = true' * (needed == 'tls')}")
        return self

    @property
    def embedded(self) -> bool:
        return self.host is None and self.port is None

    @property
    def address(self) -> tuple[str, int]:
        usual_port = 8883 if self.tls else 1883
        return self.host or "127.0.0.1", self.embedded_port if self.embedded else self.port or usual_port
