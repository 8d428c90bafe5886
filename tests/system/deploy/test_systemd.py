"""The unit, and the daemon's side of the watchdog on a socket of the test's own."""

import asyncio
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
import uuid

import psutil
import pytest

from tests.support.processes import PATIENCE_S, ROOT, program
from tests.system.deploy.stack import DEPLOY, own_page
from voltyard.adapters.sd_notify import Notifier, claim_notifier
from voltyard.controller.errors import InputError
from voltyard.daemon.services import ControlRound
from voltyard.daemon.services.watchdog import Watchdog

UNIT = (DEPLOY / "systemd/voltyard.service").read_text()
CONNECTED, ALONE = ControlRound(0, (), (), 0, connected=True), ControlRound(0, (), (), 0, connected=False)


def analyze(folder, text, *arguments):
    (folder / "voltyard.service").write_text(text.replace("/opt/voltyard/bin/voltyard", sys.executable))
    command = [program("systemd-analyze"), *arguments, folder / "voltyard.service"]
    return subprocess.run(command, capture_output=True, text=True)


def test_the_unit_verifies_and_a_misspelt_key_does_not(tmp_path):
    good = analyze(tmp_path, UNIT, "verify", "--recursive-errors=no")
    assert good.returncode == 0, good.stderr
    bad = analyze(tmp_path, UNIT.replace("WatchdogSec", "WatchdogSecs"), "verify", "--recursive-errors=no")
    assert bad.returncode == 1
    assert "WatchdogSecs" in bad.stderr


def test_the_units_exposure_is_at_most_1_5_of_10(tmp_path):
    assert analyze(tmp_path, UNIT, "security", "--offline=true", "--threshold=15").returncode == 0
    as_root = UNIT.replace("User=voltyard", "")
    assert analyze(tmp_path, as_root, "security", "--offline=true", "--threshold=15").returncode == 1


@pytest.fixture
def systemd():
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as own:
        own.settimeout(PATIENCE_S)
        yield own


def abstract(own):
    own.bind(f"\0{(name := f'voltyard-test-{uuid.uuid4()}')}")
    return f"@{name}"


def waiting(own):
    own.setblocking(False)
    lines = []
    try:
        while True:
            lines += own.recv(4096).decode().split("\n")
    except BlockingIOError:
        return lines


def test_the_units_command_reports_ready_alive_and_stopping(systemd, launch, mosquitto, tmp_path):
    (tmp_path / "site.toml").write_text((ROOT / "voltyard/template.toml").read_text())
    line = re.search(r"(?m)^ExecStart=(.*)$", UNIT)[1].replace("/var/lib/voltyard", f"{tmp_path}/state")
    arguments = shlex.split(line.replace("/etc/voltyard", str(tmp_path)))[1:]
    environment = os.environ | {"NOTIFY_SOCKET": abstract(systemd), "WATCHDOG_USEC": "400000"}
    daemon = launch(*arguments, f"--set=mqtt.port={mosquitto.port}", own_page(), env=environment)
    assert systemd.recv(4096).startswith(b"READY=1\n")
    (solver,) = psutil.Process(daemon.pid).children()
    assert solver.environ()["OPENBLAS_NUM_THREADS"] == "1"
    assert not {"NOTIFY_SOCKET", "WATCHDOG_USEC"} & solver.environ().keys()
    while systemd.recv(4096) != b"WATCHDOG=1":
        pass
    daemon.send_signal(signal.SIGTERM)
    assert daemon.wait(PATIENCE_S) == 0
    assert waiting(systemd)[-1] == "STOPPING=1"
    assert (tmp_path / "state/state.sqlite").exists()


def test_signs_of_life_come_with_rounds_four_times_in_a_timeout(systemd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # A socket's path may be only 107 bytes long.
    systemd.bind("notify")
    now, signed = 0, []
    watchdog = Watchdog(Notifier("notify", 40), asyncio.Event(), lambda: now)
    for now in [*range(25), *range(100, 105)]:
        watchdog.tick(CONNECTED)
        signed += [now] * waiting(systemd).count("WATCHDOG=1")
    assert signed == [0, 10, 20, 100]


async def test_hung_control_gives_no_sign_of_life_although_the_event_loop_turns(systemd):
    watchdog = Watchdog(Notifier(abstract(systemd), 0.01), stop := asyncio.Event())
    running = asyncio.create_task(watchdog.run())
    watchdog.tick(CONNECTED)
    assert "WATCHDOG=1" in waiting(systemd)
    await asyncio.sleep(0.05)
    stop.set()
    running.cancel()
    await asyncio.wait([running])
    assert waiting(systemd) == ["STOPPING=1"]


def test_it_is_ready_without_a_broker_and_says_so(systemd):
    watchdog = Watchdog(Notifier(abstract(systemd), None), asyncio.Event())
    for latest in (ALONE, ALONE, CONNECTED, CONNECTED):
        watchdog.tick(latest)
    assert waiting(systemd) == ["READY=1", "STATUS=No connection to the broker", "STATUS=Connected to the broker"]


def test_a_full_socket_delays_no_round_and_loses_no_readiness(systemd, caplog):
    notifier = Notifier(abstract(systemd), 30)
    while notifier.send("STATUS=filler"):
        pass
    watchdog = Watchdog(notifier, asyncio.Event(), lambda: 0)
    watchdog.tick(CONNECTED)
    assert set(waiting(systemd)) == {"STATUS=filler"}
    watchdog.tick(CONNECTED)
    assert waiting(systemd) == ["READY=1", "STATUS=Connected to the broker", "WATCHDOG=1"]
    assert len(caplog.records) == 1


@pytest.mark.parametrize(
    ("given", "seconds"),
    [
        ({"WATCHDOG_USEC": "30000000", "WATCHDOG_PID": "7"}, 30),
        ({"WATCHDOG_USEC": "30000000", "WATCHDOG_PID": "8"}, None),
        ({"WATCHDOG_USEC": "0"}, None),
        ({}, None),
    ],
)
def test_only_the_watched_process_owes_signs_of_life(given, seconds, tmp_path):
    environment = {"NOTIFY_SOCKET": f"{tmp_path}/notify", "HOME": "/", **given}
    assert claim_notifier(environment, 7).watchdog_s == seconds
    assert environment == {"HOME": "/"}
    assert claim_notifier(environment, 7) is None


@pytest.mark.parametrize(("name", "value"), [("NOTIFY_SOCKET", "notify"), ("WATCHDOG_USEC", "30s")])
def test_a_bad_variable_is_named(name, value, tmp_path):
    with pytest.raises(InputError, match=f"{name}: must .* not '{value}'"):
        claim_notifier({"NOTIFY_SOCKET": f"{tmp_path}/notify", name: value}, 7)
