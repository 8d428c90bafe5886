"""Which stations may connect: their passwords, and TLS. No error message here quotes a secret."""

import ssl
from base64 import b64decode
from collections.abc import Collection
from contextlib import suppress
from hmac import compare_digest
from pathlib import Path

from voltyard.adapters.files.text import read_toml
from voltyard.adapters.network import is_loopback, verifying_tls_context
from voltyard.adapters.secrets import read_secret
from voltyard.controller.errors import InputError
from voltyard.controller.site.fields import host_and_port
from voltyard.controller.site.integrations.ocpp import Ocpp

PASSWORD_VARIABLE = "VOLTYARD_OCPP_PASSWORD"


class AccessControl:
    """The stations' passwords and the server's TLS context. Raises InputError for a setting that cannot be used."""

    def __init__(self, settings: Ocpp, identities: Collection[str]) -> None:
        common = read_secret("ocpp.password_file", settings.password_file, PASSWORD_VARIABLE)
        own = _read_station_passwords(settings.station_passwords_file, identities)
        self._passwords = {identity: own.get(identity, common) for identity in identities}
        self.tls = _tls_context(settings)
        self.is_local = is_loopback(host_and_port(settings.listen)[0])
        lacking = next((identity for identity in identities if not self.has_password(identity)), None)
        if lacking and settings.require_password and not self.is_local:
            raise InputError(
                f"ocpp.listen: {settings.listen} is not loopback, and station {lacking} has no password; set"
                f" {PASSWORD_VARIABLE}, ocpp.password_file or ocpp.station_passwords_file,"
                " or else ocpp.require_password = false"
            )

    def has_password(self, identity: str) -> bool:
        return self._passwords[identity] is not None

    def admits(self, identity: str, authorization: str) -> bool:
        """Returns whether the value of an HTTP Authorization header is right for this station."""
        if (password := self._passwords[identity]) is None:
            return True
        scheme, _, encoded = authorization.partition(" ")
        try:
            given = b64decode(encoded.strip(), validate=True)
        except ValueError:
            return False
        user = f"{identity}:".encode()
        return scheme.lower() == "basic" and any(compare_digest(given, user + form) for form in _encodings(password))


def _encodings(password: str) -> list[bytes]:
    """Returns each form in which a station may send the password."""
    forms = [password.encode()]
    with suppress(ValueError):
        # OCPP 1.6 has its key typed in as hexadecimal, and some chargers send the bytes that it stands for.
        if decoded := bytes.fromhex(password):
            forms.append(decoded)
    return forms


def _read_station_passwords(file: str | None, identities: Collection[str]) -> dict[str, str]:
    if file is None:
        return {}
    key = "ocpp.station_passwords_file"
    try:
        passwords = read_toml(Path(file), 1, "a list of passwords")
    except InputError as error:
        raise InputError(f"{key}: {str(error).removeprefix(str(Path(file))).lstrip(': ')}") from None
    if not passwords:
        raise InputError(f'{key}: is empty; write a line "identity" = "password" for each station')
    for number, (identity, password) in enumerate(passwords.items(), 1):
        if identity not in identities:
            raise InputError(f'{key}: entry {number} names no OCPP station of the site; write "identity" = "password"')
        if not isinstance(password, str) or not password:
            raise InputError(f"{key}: {identity}: the password must be text in quotes, and not empty")
    return passwords


def _tls_context(settings: Ocpp) -> ssl.SSLContext | None:
    if settings.cert_file is None:
        if settings.key_file:
            raise InputError("ocpp.key_file: needs ocpp.cert_file")
        return None
    # OpenSSL does not say which of the two files it rejects, so the certificate is tried alone first.
    verifying_tls_context("ocpp.cert_file", settings.cert_file)
    where = f"ocpp.key_file: {settings.key_file}" if settings.key_file else f"ocpp.cert_file: {settings.cert_file}"

    def refuse_to_prompt() -> str:
        raise InputError(f"{where}: the key is encrypted; store it without a passphrase, readable by this user alone")

    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    # OCPP demands the two RSA suites of a server. Python leaves them out, and some chargers have no others.
    context.set_ciphers("@SECLEVEL=2:ECDHE+AESGCM:ECDHE+CHACHA20:AES128-GCM-SHA256:AES256-GCM-SHA384")
    try:
        context.load_cert_chain(settings.cert_file, settings.key_file, refuse_to_prompt)
    except ssl.SSLError:
        raise InputError(
            f"{where}: does not hold the certificate's private key in PEM form, or the key is too short to be safe"
        ) from None
    except OSError as error:
        raise InputError(f"{where}: cannot be read: {error.strerror}") from None
    return context
