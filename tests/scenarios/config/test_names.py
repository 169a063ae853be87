"""Names stay as they were typed, and only numbers are numbers."""

import pytest

from grid.errors import InputError
from scenarios.config.yaml_input import parse_yaml
from scenarios.loading import load_config


@pytest.mark.parametrize("name", ["2_01", "0042", "3.50", "7E2"])
def test_a_name_that_looks_like_a_number(tmp_path, name):
    (path := tmp_path / "day.yaml").write_text(
        f"network: case9\nstorage: {{units: [{{name: {name}, bus: 5, power_mw: 1_0, energy_mwh: 4e1}}]}}\n"
        f"events: [{{type: storage_outage, unit: [{name}], at_h: 1}}]\n"
    )
    config = load_config(path)
    assert (config.storage.units[0].name, config.events[0].unit) == (name, (name,))
    assert (config.storage.units[0].power_mw, config.storage.units[0].energy_mwh) == (10, 40)
    assert load_config(path, [f"storage.units.0.name={name}0"]).storage.units[0].name == f"{name}0"


def test_names_in_mappings_studies_and_aliases():
    text = "columns: {01: [1.10]}\nvary: {events.0.site: [5_1]}\nbus: &at 007\nname: *at"
    assert parse_yaml(text, "text") == {
        "columns": {"01": ["1.10"]},
        "vary": {"events.0.site": ["5_1"]},
        "bus": 7,
        "name": "007",
    }


@pytest.mark.parametrize("profile", [[1, True], {"values": [False, 1], "step_min": 720}])
def test_true_is_not_a_number_in_a_list(profile):
    with pytest.raises(InputError, match=r"load\.profile.*(true|false) has no meaning here"):
        load_config({"network": "case9", "load": {"profile": profile}})
