"""Reads the token or password that the `[influxdb]` section refers to, and checks its file of authorities."""

from base64 import b64encode
from dataclasses import dataclass, field

from voltyard.adapters.network import verifying_tls_context
from voltyard.adapters.secrets import read_secret
from voltyard.controller.errors import InputError
from voltyard.controller.site.integrations.influxdb import Influxdb

TOKEN_VARIABLE, PASSWORD_VARIABLE = "VOLTYARD_INFLUXDB_TOKEN", "VOLTYARD_INFLUXDB_PASSWORD"


@dataclass(frozen=True, slots=True)
class InfluxCredentials:
    authorization: str | None = field(default=None, repr=False)
    """The value of the HTTP header `Authorization`."""
    secrets: tuple[str, ...] = field(default=(), repr=False)

    def redact(self, text: str) -> str:
        """Returns the text without the secrets. A server or a proxy may quote the request in its error message."""
        for secret in self.secrets:
            text = text.replace(secret, "***")
        return text


def read_credentials(settings: Influxdb) -> InfluxCredentials:
    """Returns the login, or else the token. Raises InputError, which names the faulty key but never a secret."""
    if settings.ca_file is not None:
        verifying_tls_context("influxdb.ca_file", settings.ca_file)
    if settings.username is not None:
        password = read_secret("influxdb.password_file", settings.password_file, PASSWORD_VARIABLE)
        if password is None:
            raise InputError(f"influxdb.username: needs influxdb.password_file, or {PASSWORD_VARIABLE}")
        login = b64encode(f"{settings.username}:{password}".encode()).decode()
        return InfluxCredentials(f"Basic {login}", (login, password))
    token = read_secret("influxdb.token_file", settings.token_file, TOKEN_VARIABLE)
    if token is None:
        return InfluxCredentials()
    token = token.strip()
    if not (token and token.isascii() and token.isprintable()):
        source = "influxdb.token_file" if settings.token_file else TOKEN_VARIABLE
        raise InputError(f"{source}: must hold the token alone, in printable ASCII")
    return InfluxCredentials(f"Token {token}", (token,))
