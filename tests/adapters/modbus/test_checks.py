"""What `[[modbus]]` refuses, and the manual's examples."""

import re
import tomllib

import pytest

from tests.adapters.modbus.bench import site_with
from tests.support.processes import ROOT
from voltyard.adapters.modbus import open_modbus
from voltyard.controller.errors import InputError

WORD = {"address": 0, "type": "int16"}
GRID = {"id": "main", "role": "grid", "host": "127.0.0.1"}
STORE = GRID | {"id": "store", "role": "battery", "power": WORD, "soc": WORD, "setpoint": WORD | {"unit": "kW"}}


@pytest.mark.parametrize(
    ("devices", "message"),
    [
        ([GRID | {"host": "127.0.0.1:502"}], "modbus[main].host: must be one name or address"),
        ([GRID | {"host": "192.0.2.0/24"}], "modbus[main].host: must be one name or address"),
        ([GRID | {"unitid": 2}], "did you mean unit_id?"),
        ([GRID | {"rating_kw": 5}], "rating_kw is only for the role inverter, not grid"),
        ([GRID | {"power": WORD, "meter": 2}], "cannot go with power"),
        ([GRID | {"power": WORD | {"scale": 0}}], "modbus[main].power: scale must not be 0"),
        ([GRID | {"power": {"address": 0, "type": "int32", "plus": [1]}}], "addresses overlap"),
        ([GRID | {"power": {"address": 65535, "type": "int32"}}], "past the last register"),
        ([GRID | {"currents": [WORD, WORD]}], "modbus[main].currents"),
        ([GRID | {"currents": [WORD | {"unit": "kW"}] * 3}], "currents are in A"),
        ([GRID | {"role": "circuit"}], "the role circuit needs the key circuit"),
        ([GRID | {"role": "circuit", "circuit": "west"}], "modbus[main].circuit: there is no circuit west"),
        ([GRID | {"role": "circuit", "circuit": "south"}], "needs meter = true in circuits[south]"),
        ([GRID | {"poll_s": 30}], "modbus[main].poll_s: must be below control.meter_timeout_s"),
        ([GRID, GRID | {"unit_id": 2}], "the id main is used twice"),
        ([GRID, GRID | {"id": "hall", "role": "building"}], "modbus[hall]: reads the same power as main"),
        ([GRID | {"role": "battery", "power": WORD}], "a battery needs soc and setpoint"),
        ([STORE | {"id": "other"}], "one of the [[batteries]]; the site has store"),
        ([STORE | {"setpoint": WORD}], "setpoint: cannot hold the battery's 50 kW: 50000 does not fit the type int16"),
        ([STORE | {"setpoint": WORD | {"type": "uint32"}}], "cannot hold the battery's -40 kW"),
        ([STORE | {"setpoint": WORD | {"table": "input"}}], "in the holding table"),
        ([STORE | {"soc": WORD | {"unit": "kW"}}], "in per cent"),
        ([STORE | {"on_start": [{"address": 5}]}], "needs a value"),
        ([STORE | {"keepalive": [{"address": 5, "value": 70000}]}], "keepalive: at address 5, 70000 does not fit"),
        ([STORE | {"on_stop": [{"address": 5, "value": 1.5}]}], "1.5 is no whole number"),
    ],
)
def test_a_bad_device_is_refused_with_place_and_cause(devices, message):
    with pytest.raises(InputError, match=re.escape(message)):
        open_modbus(site_with(devices), pytest.fail)


def test_an_inverter_needs_a_pv_plant():
    with pytest.raises(InputError, match=r"modbus\[main\]: the role inverter needs pv.peak_kw"):
        open_modbus(site_with([GRID | {"role": "inverter"}], "pv.peak_kw=0"), pytest.fail)


def test_the_manuals_examples_are_valid_and_checking_them_opens_no_socket(monkeypatch):
    monkeypatch.setattr("socket.socket", lambda *_, **__: pytest.fail("a socket was opened"))
    blocks = re.findall(r"(?s)```toml\n(.*?)```", (ROOT / "docs/modbus.md").read_text())
    site = site_with(tomllib.loads("\n".join(blocks))["modbus"])
    roles = [device.settings.role for device in open_modbus(site, pytest.fail).devices]
    assert roles == ["grid", "inverter", "inverter", "building", "circuit", "battery"]
