"""What the `[influxdb]` keys point to: the token or password, and the authorities to trust."""

from base64 import b64encode
from dataclasses import dataclass, field

from voltyard.adapters.network import trusting
from voltyard.adapters.secrets import read_secret
from voltyard.controller.errors import InputError
from voltyard.controller.site.integrations.influxdb import Influxdb

TOKEN_VARIABLE, PASSWORD_VARIABLE = "VOLTYARD_INFLUXDB_TOKEN", "VOLTYARD_INFLUXDB_PASSWORD"


@dataclass(frozen=True, slots=True)
class Credentials:
    authorization: str | None = field(default=None, repr=False)
    """The HTTP header's value."""
    secrets: tuple[str, ...] = field(default=(), repr=False)

    def hide_in(self, text: str) -> str:
        """A server or a proxy may quote the request in its complaint."""
        for secret in self.secrets:
            text = text.replace(secret, "***")
        return text


def read_credentials(settings: Influxdb) -> Credentials:
    """Raises InputError, which names the key at fault and never quotes a secret."""
    if settings.ca_file is not None:
        trusting("influxdb.ca_file", settings.ca_file)
    if settings.username is not None:
        password = read_secret("influxdb.password_file", settings.password_file, PASSWORD_VARIABLE)
        if password is None:
            raise InputError(f"influxdb.username: needs influxdb.password_file, or {PASSWORD_VARIABLE}")
        login = b64encode(f"{settings.username}:{password}".encode()).decode()
        return Credentials(f"Basic {login}", (login, password))
    token = read_secret("influxdb.token_file", settings.token_file, TOKEN_VARIABLE)
    if token is None:
        return Credentials()
    if not ((token := token.strip()) and token.isascii() and token.isprintable()):
        source = "influxdb.token_file" if settings.token_file else TOKEN_VARIABLE
        raise InputError(f"{source}: must hold the token alone, in printable ASCII")
    return Credentials(f"Token {token}", (token,))
