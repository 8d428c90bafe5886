"""Helpers for securing network connections: loopback addresses and TLS contexts."""

import ssl
from ipaddress import ip_address

from voltyard.controller.errors import InputError


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ip_address(host or "").is_loopback
    except ValueError:
        return False


def verifying_tls_context(key: str, path: str | None) -> ssl.SSLContext:
    """Returns a context that requires TLS 1.2 or later, and verifies the certificate and the host name.

    It trusts the authorities in the file at `path`, or the system's if that is None. Errors name the site file's `key`.
    """
    try:
        return ssl.create_default_context(cafile=path)
    except ssl.SSLError:
        raise InputError(f"{key}: {path}: holds no certificate in PEM form") from None
    except OSError as error:
        raise InputError(f"{key}: {path}: cannot be read: {error.strerror}") from None
