"""What can be known of the image and the Compose stack without an engine."""

import json
import re
import subprocess
import sys
import threading
import tomllib
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from typer.main import get_command

from tests.support.processes import ROOT
from tests.system.deploy.stack import DEPLOY, SERVICES, Stack
from voltyard.adapters.files.site_file import read_site
from voltyard.cli.app import app

COMPOSE = (DEPLOY / "compose.yaml").read_text()
DOCKERFILE = (DEPLOY / "Dockerfile").read_text().replace("\\\n", "")


def instructions(name):
    return re.findall(rf"(?m)^{name} (.*)$", DOCKERFILE)


def site_of(arguments):
    """As the real command line reads it."""
    given = get_command(app).commands[arguments[0]].make_context("voltyard", arguments[1:]).params
    return read_site(ROOT / given["site_file"], given["settings"])


def test_the_stack_fits_the_compose_schema_and_a_misspelt_key_does_not(tmp_path):
    (misspelt := tmp_path / "misspelt.yaml").write_text(COMPOSE.replace("read_only:", "readonly:"))
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", "-o", "json"]
    done = subprocess.run([*check, DEPLOY / "compose.yaml", misspelt], capture_output=True, text=True)
    report = json.loads(done.stdout)
    assert {error["filename"] for error in report["errors"]} == {str(misspelt)}
    assert not report["parse_errors"]


def test_the_command_line_accepts_each_command_with_the_generated_site(tmp_path):
    stack = Stack(tmp_path)
    sites = {name: site_of(stack.arguments(name)) for name, service in SERVICES.items() if "build" in service}
    assert {site.mqtt.address for site in sites.values()} == {("mosquitto", 1883)}
    assert (sites["controller"].mqtt.username, sites["simulator"].mqtt.username) == ("controller", "simulator")
    assert sites["controller"].influxdb.url == SERVICES["grafana"]["environment"]["INFLUXDB_URL"]
    assert sites["controller"].influxdb.bucket == SERVICES["influxdb"]["environment"]["DOCKER_INFLUXDB_INIT_BUCKET"]
    alone = [word.replace("/etc/voltyard", f"{stack.folder}/site") for word in json.loads(instructions("CMD")[0])]
    assert site_of(alone).storage.directory == instructions("VOLUME")[0]
    assert site_of(alone).web.listen == sites["controller"].web.listen == "0.0.0.0:8420"


def test_no_secret_has_a_default_and_the_script_makes_every_required_one(tmp_path):
    for service in SERVICES.values():
        for name, value in service.get("environment", {}).items():
            assert not re.search("PASSWORD|TOKEN", name) or re.fullmatch(r"\$\{\w+:(\?.+|-)}", value), name
    assert set(re.findall(r"\$\{(\w+):\?", COMPOSE)) == Stack(tmp_path).secrets.keys()


def test_images_are_pinned_and_ports_stay_on_loopback():
    images = [service["image"] for service in SERVICES.values() if "build" not in service] + instructions("FROM")[:1]
    assert [image for image in images if not re.search(r":\d+\.\d+\.\d+", image)] == []
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert ports
    assert [port for port in ports if not re.fullmatch(r"\$\{\w+:-127\.0\.0\.1}:\d+:\d+", port)] == []


def test_the_copied_files_hold_all_that_the_package_is_made_of(tmp_path):
    copied = {name for line in instructions("COPY") if "--from" not in line for name in line.split()[:-1]}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["only-include"]
    assert copied == {*packages, project["project"]["readme"], "LICENSE", "pyproject.toml", "constraints.txt"}
    assert copied == set(re.findall(r"(?m)^!(.*)$", (ROOT / ".dockerignore").read_text()))
    assert all((ROOT / name).exists() for name in copied)


@pytest.mark.parametrize(("status", "code"), [(200, 0), (503, 1)])
def test_the_health_check_follows_healthz(status, code):
    class Page(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(status if self.path == "/healthz" else 404)
            self.end_headers()

    _, *arguments = json.loads(instructions("HEALTHCHECK")[0].partition("CMD")[2])
    with HTTPServer(("127.0.0.1", 0), Page) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        arguments = [word.replace("8420", str(server.server_port)) for word in arguments]
        done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (code, "")
