"""Whom a connection may trust."""

import ssl
from ipaddress import ip_address

from voltyard.controller.errors import InputError


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ip_address(host or "").is_loopback
    except ValueError:
        return False


def trusting(key: str, path: str | None) -> ssl.SSLContext:
    """Verifies the certificate and the host name, from TLS 1.2 up. With no path it trusts what the system does."""
    try:
        return ssl.create_default_context(cafile=path)
    except ssl.SSLError:
        raise InputError(f"{key}: {path}: holds no certificate in PEM form") from None
    except OSError as error:
        raise InputError(f"{key}: {path}: cannot be read: {error.strerror}") from None
