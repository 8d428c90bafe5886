"""Reads the password and the TLS certificates that the `[mqtt]` section refers to."""

import ssl
from dataclasses import dataclass, field

from voltyard.adapters.network import verifying_tls_context
from voltyard.adapters.secrets import read_secret
from voltyard.controller.errors import InputError
from voltyard.controller.site.integrations.mqtt import Mqtt

PASSWORD_VARIABLE = "VOLTYARD_MQTT_PASSWORD"
MAX_PASSWORD_BYTES = 2**16 - 1
"""MQTT stores a password's length in two bytes."""


@dataclass(frozen=True, slots=True)
class MqttCredentials:
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None


def read_credentials(settings: Mqtt) -> MqttCredentials:
    """Reads the files anew. Raises InputError, which names the key at fault and never quotes a secret."""
    if settings.embedded:
        return MqttCredentials()  # The demo must run in a shell that holds a real site's password.
    return MqttCredentials(_read_password(settings), _tls_context(settings) if settings.tls else None)


def _read_password(settings: Mqtt) -> str | None:
    password = read_secret("mqtt.password_file", settings.password_file, PASSWORD_VARIABLE)
    source = "mqtt.password_file" if settings.password_file else PASSWORD_VARIABLE
    if password and settings.username is None:
        raise InputError(f"mqtt.username: is required, since {source} is set")
    if password and len(password.encode()) > MAX_PASSWORD_BYTES:
        raise InputError(f"{source}: is longer than the {MAX_PASSWORD_BYTES} bytes that MQTT allows")
    return password


def _tls_context(settings: Mqtt) -> ssl.SSLContext:
    context = verifying_tls_context("mqtt.ca_file", settings.ca_file)
    if settings.cert_file is None:
        return context
    # OpenSSL does not say which of the two files is faulty, so the certificate is tried alone first.
    verifying_tls_context("mqtt.cert_file", settings.cert_file)
    where = f"mqtt.key_file: {settings.key_file}" if settings.key_file else f"mqtt.cert_file: {settings.cert_file}"

    def refuse_to_prompt() -> str:
        raise InputError(f"{where}: the key is encrypted; store it without a passphrase, readable by this user alone")

    try:
        context.load_cert_chain(settings.cert_file, settings.key_file, refuse_to_prompt)
    except ssl.SSLError as error:
        if error.reason == "EE_KEY_TOO_SMALL":
            raise InputError(f"{where}: the key is too short to be safe") from None
        hint = "" if settings.key_file else "; set mqtt.key_file"
        raise InputError(f"{where}: does not hold the certificate's private key in PEM form{hint}") from None
    except OSError as error:
        raise InputError(f"{where}: cannot be read: {error.strerror}") from None
    return context
