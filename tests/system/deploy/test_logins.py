"""deploy/logins.py."""

import shutil
import subprocess
import sys
from string import Template

import aiomqtt
import pytest
import yaml

from tests.system.deploy.stack import SERVICES, Stack
from voltyard.adapters.files.site_file import read_site


@pytest.fixture
def stack(tmp_path):
    return Stack(tmp_path)


def test_each_secret_is_its_own_and_only_the_owner_reads_them(stack, tmp_path_factory):
    secrets = [*stack.secrets.values(), *Stack(tmp_path_factory.mktemp("other")).secrets.values()]
    assert len(set(secrets)) == 12
    assert {len(secret) for secret in secrets} == {32}
    assert (stack.folder / ".env").stat().st_mode & 0o777 == 0o600
    assert stack.secrets["VOLTYARD_MQTT_PASSWORD"] not in (stack.folder / "mosquitto/passwords").read_text()


def test_a_new_site_starts_in_shadow_mode(stack):
    assert read_site(stack.folder / "site/site.toml").control.shadow


def test_a_second_init_keeps_secrets_settings_logins_and_the_site(stack):
    stack.add("charger", "c1")
    with (stack.folder / ".env").open("a") as file:
        file.write("MQTT_ADDRESS=192.0.2.1\n")
    (stack.folder / "site/site.toml").write_text("mine")
    before = stack.secrets
    assert stack.logins("init").returncode == 0
    assert stack.secrets == before
    assert (stack.folder / "site/site.toml").read_text() == "mine"
    names = [line.split(":")[0] for line in (stack.folder / "mosquitto/passwords").read_text().splitlines()]
    assert sorted(names) == ["c1", "controller"]


async def test_a_renewed_or_removed_password_no_longer_opens_the_broker(stack):
    old, gone = stack.add("charger", "Hof Süd"), stack.add("battery", "b1")
    new = stack.add("charger", "Hof Süd", "--renew")
    assert stack.logins("remove", "b1").returncode == 0
    broker = stack.broker()
    try:
        async with aiomqtt.Client("127.0.0.1", broker.port, username="Hof Süd", password=new):
            pass
        for name, password in (("Hof Süd", old), ("b1", gone), ("simulator", "")):
            with pytest.raises(aiomqtt.MqttCodeError, match="Not authorized"):
                await aiomqtt.Client("127.0.0.1", broker.port, username=name, password=password).__aenter__()
    finally:
        broker.stop()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["add", "charger", "simulator"], "simulator: is a role"),
        (["add", "battery", "gateway"], "gateway: is a role"),
        (["add", "charger", "c1:x"], "a login is up to 64"),
        (["add", "charger", "c1\nviewer"], "a login is up to 64"),
        (["add", "charger", "#"], "a login is up to 64"),
        (["add", "charger"], "needs its id"),
        (["add", "viewer", "anna"], "takes no id"),
        (["add", "meter"], "choose from charger, battery, controller, gateway, meter-grid"),
        (["add", "controller"], "--renew"),
        (["remove", "c9"], "has no login"),
    ],
)
def test_a_bad_request_is_refused_and_changes_nothing(stack, arguments, cause):
    before = (stack.folder / "mosquitto/passwords").read_text()
    done = stack.logins(*arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
    assert (stack.folder / "mosquitto/passwords").read_text() == before


@pytest.mark.parametrize("umask", [0o027, 0o077])
def test_the_containers_can_read_what_they_mount_whatever_the_umask(stack, umask):
    shutil.rmtree(stack.folder / "site")
    (stack.folder / "mosquitto/passwords").unlink()
    (own := stack.folder / "mosquitto/server.key").write_text("secret")
    for path in stack.folder.rglob("*"):
        path.chmod((0o777 if path.is_dir() else 0o666) & ~umask)
    with (stack.folder / ".env").open("a") as file:
        file.write("GRAFANA_WEBHOOK_URL=https://alerts.example.org/depot\n")
    subprocess.run([sys.executable, stack.folder / "logins.py", "init"], umask=umask, check=True)
    volumes = [volume for service in SERVICES.values() for volume in service["volumes"] if volume.startswith("./")]
    mounts = [stack.folder / volume.partition(":")[0] for volume in volumes]
    paths = {path for mount in mounts for path in (mount, *mount.rglob("*"))}
    needs = {path: 0o005 if path.is_dir() else 0o004 for path in paths}
    assert {path for path, mode in needs.items() if path.stat().st_mode & mode != mode} == {own}


def receivers(stack):
    """Returns the addresses that Grafana sends an alert to: those of the contact point that the root policy names."""
    files = [yaml.safe_load(path.read_text()) for path in (stack.folder / "grafana/provisioning/alerting").iterdir()]
    points = {each["name"]: each["receivers"] for file in files for each in file.get("contactPoints", ())}
    routed = [each for file in files for policy in file.get("policies", ()) for each in points[policy["receiver"]]]
    return [Template(each["settings"]["url"]).substitute(stack.environment("grafana")) for each in routed]


def test_alerts_are_routed_to_the_webhook_for_as_long_as_one_is_set(stack):
    secrets = (stack.folder / ".env").read_text()
    for address, status, routed in [("https://example.org/a", 0, ["https://example.org/a"]), ("", 0, []), ("a", 2, [])]:
        (stack.folder / ".env").write_text(f"{secrets}GRAFANA_WEBHOOK_URL={address}\n")
        assert (stack.logins("init").returncode, receivers(stack)) == (status, routed)
