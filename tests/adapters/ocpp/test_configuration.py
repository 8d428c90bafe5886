"""What the gateway sets on a station, on virtual time."""

import pytest

from tests.adapters.ocpp.charger import Charger
from tests.adapters.ocpp.rig import REJECTED, VERSIONS, Rig, ocpp_site, strict
from tests.adapters.ocpp.test_readings import AMPS, ENERGY, POWER

WRITES = "ChangeConfiguration", "SetVariables"
each_version = pytest.mark.parametrize("version", VERSIONS)


def measurands(rig):
    return set(
        rig.charger.settings["MeterValuesSampledData" if rig.charger.version == "1.6" else "TxUpdatedMeasurands"].split(
            ","
        )
    )


def write_count(rig):
    return sum(action in WRITES for action, _ in rig.charger.received)


def takes_card_offline(charger, *, is_cached):
    """Applies the specifications' rule for a card that is shown while the central system is away."""
    old = charger.version == "1.6"
    needed = ["AllowOfflineTxForUnknownId" if old else "OfflineTxForUnknownIdEnabled"]
    if is_cached:
        needed = ["LocalAuthorizeOffline", "AuthorizationCacheEnabled" if old else "Enabled"]
    return all(charger.settings.get(key) == "true" for key in needed)


@each_version
@pytest.mark.parametrize(
    ("rating_kw", "lacks", "wanted"),
    [
        (22, [], {POWER, ENERGY, AMPS, "SoC"}),
        (22, ["SoC"], {POWER, ENERGY, AMPS}),
        (22, [AMPS, "SoC"], {POWER, ENERGY}),
        (22, [POWER, "Voltage"], {ENERGY, AMPS}),
        (22, [POWER, AMPS], {ENERGY}),
        (150, [], {POWER, ENERGY, "SoC"}),
    ],
)
def test_a_station_is_set_to_meter_the_best_that_it_has(version, rating_kw, lacks, wanted):
    def refuse(action, payload):
        return REJECTED if action in WRITES and any(each in str(payload) for each in lacks) else None

    rig = Rig(version, ocpp_site(charger={"max_charge_kw": rating_kw, "max_discharge_kw": 0}), refuse)
    assert measurands(rig) == wanted


def test_the_installers_measurands_are_kept():
    rig = strict(settings={"MeterValuesSampledData": "Temperature"})
    assert measurands(rig) == {"Temperature", POWER, ENERGY, "SoC", "Power.Active.Export"}


@each_version
@pytest.mark.parametrize("accepts_unknown", [True, False])
def test_with_the_gateway_down_a_station_takes_the_cards_that_the_gateway_would(version, accepts_unknown):
    rig = Rig(version, ocpp_site(ocpp={"accept_unknown_tags": accepts_unknown}))
    assert takes_card_offline(rig.charger, is_cached=True)
    assert takes_card_offline(rig.charger, is_cached=False) == accepts_unknown


@each_version
@pytest.mark.parametrize("answer", [REJECTED, "silent"])
def test_a_refused_configuration_is_tried_again_and_a_right_one_is_left_alone(version, answer):
    rig = Rig(version, objection=lambda action, _: answer if action in WRITES else None)
    rig.charger.objection = lambda *_: None
    rig.wait(30)
    assert POWER in measurands(rig)
    assert rig.charger.settings["MeterValueSampleInterval" if version == "1.6" else "TxUpdatedInterval"] == "10"
    before = write_count(rig)
    rig.send(rig.charger.boot())
    rig.wait(600)
    assert write_count(rig) == before


def test_keys_that_a_station_lacks_are_not_tried_again():
    rig = Rig(objection=lambda action, _: {"status": "NotSupported"} if action in WRITES else None)
    before = write_count(rig)
    rig.wait(600)
    assert write_count(rig) == before


def test_a_station_that_takes_one_key_at_a_time_still_tells_its_unit():
    class Terse(Charger):
        def answer(self, action, payload):
            if len(payload.get("getVariableData", ())) > 1:
                return {"status": "OccurrenceConstraintViolation", "error": True}
            return super().answer(action, payload)

    rig = Rig("2.1", kind=Terse, units="A").plug()
    rig.set(69)
    assert "'chargingRateUnit': 'A'" in str(rig.charger.sent("SetChargingProfile")[-1])


def test_a_station_that_leaves_triggers_unanswered_is_seldom_triggered():
    rig = Rig(objection=lambda action, _: "silent" if action == "TriggerMessage" else None).plug()
    for power_kw in range(50, 110):
        rig.hold(power_kw, 10)
    assert len(rig.charger.sent("TriggerMessage")) == 4, "at 0, 60, 180 and 420 s"
