"""How the site file is read, changed by `--set`, and refused."""

import pytest

from voltyard.adapters.files.site_file import read_site
from voltyard.controller.errors import InputError

LEAST = """
[site]
id = "depot"
timezone = "Europe/Berlin"
[grid]
import_limit_kw = 400
[tariff]
import_price = 0.2
[[chargers]]
id = "c1"
max_charge_kw = 150
[[chargers]]
id = "c2"
max_charge_kw = 150
[[vehicles]]
id = "t1"
capacity_kwh = 500
"""


@pytest.fixture
def read(tmp_path):
    def read_text(text=LEAST, *settings, encoding="utf-8"):
        (tmp_path / "site.toml").write_text(text, encoding=encoding)
        return read_site(tmp_path / "site.toml", settings)

    return read_text


def test_ids_zone_limit_price_ratings_and_capacities_are_enough(read):
    site = read()
    assert (site.grid.feed_in_limit_kw, site.tariff.refund_per_kwh, site.mqtt.embedded) == (400, 0, True)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_windows_editors_change_nothing(read, encoding):
    assert read(LEAST.replace("\n", "\r\n"), encoding=encoding) == read()


def test_set_reaches_sections_whole_lists_and_single_members(read):
    site = read(
        LEAST,
        "tariff.import_price=spot",
        "pv.curtailable=true",
        "chargers.fallback_kw=10",
        "chargers.c2.fallback_kw=30",
    )
    assert (site.tariff.import_price, site.pv.curtailable) == ("spot", True)
    assert [charger.fallback_kw for charger in site.chargers] == [10, 30]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("import_limit_kw", "import_limit", "grid.import_limit: unknown key; did you mean import_limit_kw"),
        ("[tariff]", "[transformer]\n[tariff]", "transformer: unknown key; did you mean circuits"),
        ("[tariff]", "[tarif]", "tarif: unknown key; did you mean tariff"),
        ("[grid]", "[grid]\nlevies_per_kwh = 1", "grid.levies_per_kwh: unknown key; it belongs under tariff"),
        ("capacity_kwh = 500", "", r"vehicles\[t1\].capacity_kwh: is required"),
        ("= 400", '= "400 kW"', "grid.import_limit_kw: must be a number"),
        ("= 400", "= true", "grid.import_limit_kw: must be a number"),
        ("= 400", "= nan", "grid.import_limit_kw: must be a finite number"),
        ("= 400", "= -4", "grid.import_limit_kw: must be greater than 0"),
        ("= 400", "= 4,5", "is not valid TOML.*line 6"),
        ("= 0.2", '= "Spot"', 'tariff.import_price: must be "spot", or a number'),
        ("= 0.2", "= 0.2\nv2g_levies_per_kwh = 1", "v2g_levies_per_kwh is above levies_per_kwh"),
        ("= 0.2", '= 0.2\ndemand_hours = [{start = "8:10"}]', r"demand_hours\[number 1\].start: must be a time of day"),
        ("Europe/Berlin", "Berlin", "site.timezone: is not a time zone"),
        ("Europe/Berlin", "../etc", "site.timezone: is not a time zone"),
        ('"c2"', '"c1"', "the id c1 is used 2 times"),
        ('"c2"', '"c/#"', "an id is up to 64 letters"),
        ('"t1"', '"=1+1"', "no = \\+ - @ in front"),
        ('"t1"', '"t1"\ncharger = "c3"', r"vehicles\[t1\].charger: there is no charger c3"),
        ('"t1"', '"t1"\nmin_soc = 10', r"vehicles\[t1\].min_soc: must be less than or equal to 1"),
        ('"c2"', '"c2"\ncircuit = "x"', "there is no circuit x"),
        ("[grid]", '[[circuits]]\nid = "a"\nlimit_kw = 1\nparent = "a"\n[grid]', "a feeds itself"),
        ("[site]", "version = 2\n[site]", "version: must be less than or equal to 1"),
        ("= 400", "= " + "[" * 5000, "nested too deeply"),
    ],
)
def test_an_error_is_named_with_file_and_key(read, old, new, cause):
    with pytest.raises(InputError, match=f"site.toml: .*{cause}"):
        read(LEAST.replace(old, new))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (["grid.import_limit_kw"], "write it as section.key=value"),
        (["chargers.c7.fallback_kw=1"], "no chargers table with the id c7"),
        (["grid.limit_kw=1"], "with --set: grid.limit_kw: unknown key"),
        (["chargers.fallback_kw=150", "grid.import_limit_kw=200"], "adds up to 300 kW on the grid"),
    ],
)
def test_a_bad_setting_is_named(read, settings, cause):
    with pytest.raises(InputError, match=cause):
        read(LEAST, *settings)


def test_a_folder_is_refused_with_the_name_of_its_site_file(tmp_path):
    with pytest.raises(InputError, match=r"is a folder; name the site file, such as .*site.toml"):
        read_site(tmp_path)


def test_an_accent_stored_after_its_letter_is_part_of_an_id(read):
    assert read(LEAST.replace('"c2"', '"Su\u0308d"')).chargers[1].id == "S\u00fcd"
