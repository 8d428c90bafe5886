"""A copy of deploy/, set up by its own script, with its containers' commands run as plain processes."""

import os
import re
import shutil
import subprocess
import sys

import yaml

from tests.support.processes import ROOT, Mosquitto
from voltyard.adapters.mqtt.broker import free_port

DEPLOY = ROOT / "deploy"
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]


class Stack:
    def __init__(self, root):
        self.folder = root / "deploy"
        local = shutil.ignore_patterns(".env", "passwords", "site")
        shutil.copytree(DEPLOY, self.folder, ignore=local)
        (root / "voltyard").mkdir()
        shutil.copy(ROOT / "voltyard/template.toml", root / "voltyard")
        assert self.logins("init").returncode == 0

    def logins(self, *arguments):
        return subprocess.run([sys.executable, self.folder / "logins.py", *arguments], capture_output=True, text=True)

    def add(self, *arguments):
        done = self.logins("add", *arguments)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    @property
    def secrets(self):
        return dict(line.split("=", 1) for line in (self.folder / ".env").read_text().splitlines())

    def broker(self, config="mosquitto/mosquitto.conf"):
        """The shipped settings, but for the listener and the folders."""
        text = (self.folder / config).read_text().replace("/mosquitto/data/", f"{self.folder}/")
        lines = text.replace("/etc/mosquitto/", f"{self.folder}/mosquitto/").splitlines()
        return Mosquitto(self.folder, *(line for line in lines if not line.startswith("listener")))

    def environment(self, service):
        given, secrets = SERVICES[service]["environment"].items(), self.secrets

        def value(match):
            return secrets[match[1]] if match[2] == "?" else secrets.get(match[1], match[3])

        return os.environ | {name: re.sub(r"\$\{(\w+):([?-])(.*?)}", value, text) for name, text in given}

    def arguments(self, service):
        words = [*SERVICES[service].get("entrypoint", ["voltyard"]), *SERVICES[service]["command"]][1:]
        site, state = f"{self.folder}/site", f"{self.folder}/state"
        return [word.replace("/etc/voltyard", site).replace("/var/lib/voltyard", state) for word in words]

    def on_loopback(self, service, port):
        """With no other container to reach, and nothing listening beyond this machine."""
        words = [word for word in self.arguments(service) if not word.startswith("--set=influxdb.")]
        words = [word.replace("0.0.0.0:9000", f"127.0.0.1:{free_port()}") for word in words]
        return [*words, "--set=mqtt.host=127.0.0.1", f"--set=mqtt.port={port}", own_page()]


def own_page():
    return f"--set=web.listen=127.0.0.1:{free_port()}"
