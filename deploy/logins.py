#!/usr/bin/env python3
"""Makes a deployment's secrets and the broker's logins. It needs Python alone, and writes only beside itself."""

import argparse
import base64
import hashlib
import os
import re
import secrets
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
ENV, PASSWORDS, ACL = HERE / ".env", HERE / "mosquitto" / "passwords", HERE / "mosquitto" / "acl"
SITE, TEMPLATE = HERE / "site" / "site.toml", HERE.parent / "voltyard" / "template.toml"
WEBHOOK, PROVISIONED_WEBHOOK = HERE / "grafana/webhook.yaml", HERE / "grafana/provisioning/alerting/webhook.yaml"
MOUNTED = (
    "mosquitto",
    "mosquitto/acl",
    "mosquitto/mosquitto.conf",
    "grafana/dashboards",
    "grafana/dashboards/voltyard-*.json",
    "grafana/provisioning",
    "grafana/provisioning/alerting",
    "grafana/provisioning/dashboards",
    "grafana/provisioning/datasources",
    "grafana/provisioning/*/voltyard.yaml",
    "grafana/provisioning/datasources/influxdb.yaml",
)
"""The containers read these as users of their own. Files that are added beside them may hold secrets."""

SECRETS = (
    "VOLTYARD_MQTT_PASSWORD",
    "VOLTYARD_WEB_TOKEN",
    "VOLTYARD_OCPP_PASSWORD",
    "VOLTYARD_INFLUXDB_TOKEN",
    "INFLUXDB_ADMIN_PASSWORD",
    "GRAFANA_ADMIN_PASSWORD",
)
SERVICES = {
    "controller": "VOLTYARD_MQTT_PASSWORD",
    "gateway": "GATEWAY_MQTT_PASSWORD",
    "simulator": "SIMULATOR_MQTT_PASSWORD",
}
"""Logins of the stack's own processes, and where compose.yaml looks for their passwords."""
DEVICES = ("charger", "battery")
DEVICE_ID = re.compile(r"\w[\w .@-]{0,63}(?<! )")
"""An id of the site file, less the colon that ends a name in the password file."""
ITERATIONS = 101
"""Mosquitto's own count. The passwords are random, so their length protects them."""


class InputError(Exception):
    pass


def init() -> None:
    """Keeps whatever exists, so it may be run again after an upgrade."""
    for variable in SECRETS:
        if not entries(ENV).get(variable):
            put(ENV, variable, new_secret())
    for name, variable in SERVICES.items():
        if password := entries(ENV).get(variable):
            put(PASSWORDS, name, hashed(password.strip("'\"")))
    if not SITE.exists():
        SITE.parent.mkdir(exist_ok=True)
        SITE.parent.chmod(0o755)
        shadow = "\n[control]\nshadow = true                    # plan and report, but command nothing\n"
        write(SITE, TEMPLATE.read_text(encoding="utf-8") + shadow, 0o644)
    open_to_containers()
    route_alerts()
    say(f"The secrets are in {ENV}. Describe the depot in {SITE}.")


def open_to_containers() -> None:
    """A clone takes its permissions from the umask, which may shut everyone else out."""
    for pattern in MOUNTED:
        for path in HERE.glob(pattern):
            mode, needed = path.stat().st_mode, 0o055 if path.is_dir() else 0o044
            if mode & needed != needed:
                path.chmod(mode | needed)


def route_alerts() -> None:
    """Gives Grafana a contact point, and the policy without which that would get no alert."""
    address = entries(ENV).get("GRAFANA_WEBHOOK_URL", "").strip().strip("'\"")
    if not address:
        PROVISIONED_WEBHOOK.unlink(missing_ok=True)
    elif re.fullmatch(r"https?://\S+", address):
        write(PROVISIONED_WEBHOOK, WEBHOOK.read_text(encoding="utf-8"), 0o644)
    else:
        raise InputError(f"{ENV}: GRAFANA_WEBHOOK_URL must be an address that starts with http:// or https://")


def add(role: str, device: str | None, renew: bool) -> None:
    name = login_name(role, device)
    if name in entries(PASSWORDS) and not renew:
        raise InputError(f"{name}: has a login already; --renew replaces its password")
    password = new_secret()
    put(PASSWORDS, name, hashed(password))
    if name in SERVICES:
        put(ENV, SERVICES[name], password)
        say(f"The password of {name} is in {ENV}. Reload the broker, and start the {name} anew.")
    else:
        say(f"The user name is {name}. Its password is shown only now. Reload the broker.")
        print(password)


def remove(name: str) -> None:
    if name not in entries(PASSWORDS):
        raise InputError(f"{name!r}: has no login; these have: {', '.join(entries(PASSWORDS)) or 'none'}")
    put(PASSWORDS, name, None)
    if name in SERVICES:
        put(ENV, SERVICES[name], None)
    say(f"Removed {name}. Reload the broker.")


def login_name(role: str, device: str | None) -> str:
    roles = re.findall(r"(?m)^user (.+?)\s*$", ACL.read_text(encoding="utf-8"))
    if role not in (*DEVICES, *roles):
        raise InputError(f"{role!r}: is no role; choose from {', '.join((*DEVICES, *roles))}")
    if role not in DEVICES:
        if device is not None:
            raise InputError(f"{role}: takes no id; only a {' or '.join(DEVICES)} does")
        return role
    if device is None:
        raise InputError(f"{role}: needs its id from the site file, as in: add {role} {role[0]}1")
    if not DEVICE_ID.fullmatch(device):
        raise InputError(f"{device!r}: a login is up to 64 letters, digits, spaces and _ . @ -")
    if device in roles:
        raise InputError(f"{device}: is a role in {ACL}, whose rights the {role} would get; give it another id")
    return device


def new_secret() -> str:
    return secrets.token_hex(16)


def hashed(password: str) -> str:
    """As mosquitto_passwd 2.0 writes it."""
    salt = secrets.token_bytes(12)
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, ITERATIONS)
    return f"$7${ITERATIONS}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}"


def separator(path: Path) -> str:
    return "=" if path == ENV else ":"


def lines(path: Path) -> list[str]:
    return path.read_text(encoding="utf-8").splitlines() if path.exists() else []


def entries(path: Path) -> dict[str, str]:
    parts = (line.partition(separator(path)) for line in lines(path))
    return {key: value for key, found, value in parts if found}


def put(path: Path, key: str, value: str | None) -> None:
    """Sets or removes one entry, and keeps every other line."""
    start = key + separator(path)
    kept = [line for line in lines(path) if not line.startswith(start)] + ([start + value] if value else [])
    # The broker's container reads the hashes as a user of its own.
    write(path, "".join(f"{line}\n" for line in kept), 0o600 if path == ENV else 0o644)


def write(path: Path, text: str, mode: int) -> None:
    draft = path.with_name(f"{path.name}.new")
    with open(draft, "w", encoding="utf-8", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(text)
    draft.chmod(mode)
    draft.replace(path)


def say(text: str) -> None:
    print(text, file=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("init", help="write .env, the controller's login and a site file in shadow mode")
    adding = commands.add_parser("add", help="add a login, and print its password")
    adding.add_argument("role", help="charger, battery, or a user of mosquitto/acl")
    adding.add_argument("id", nargs="?", help="of the charger or battery")
    adding.add_argument("--renew", action="store_true", help="replace the password of a login that exists")
    commands.add_parser("remove", help="remove a login").add_argument("name")
    given = parser.parse_args()
    try:
        if given.command == "init":
            init()
        elif given.command == "add":
            add(given.role, given.id, given.renew)
        else:
            remove(given.name)
    except (InputError, OSError) as error:
        say(f"logins.py: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)


if __name__ == "__main__":
    main()
