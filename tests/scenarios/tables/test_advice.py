"""An error's advice works: the options are taken from the message itself, and then the file is read rightly."""

import re

import pytest

from grid.errors import InputError
from scenarios.config.yaml_input import parse_yaml
from tests.scenarios.helpers import system_load
from tests.scenarios.tables import test_operators as exports
from tests.scenarios.tables.helpers import HOUR, intervals, lines, load_world
from tests.scenarios.tables.test_layouts import WIDE_ZONES, ZONES, by_day, hourly

STANDARD_TIME = lines("time,MW", [f"{start},{mw}" for start, _, mw in intervals("2023-03-26", None)])
CASE24 = {"network": "case24_ieee_rts"}
# The file, the rest of the configuration, and the load in hour 1 after each piece of advice in turn.
ADVISED = {
    "zones of a long table": (ZONES, {}, [201, 701, 701]),
    "zones of a wide table": (WIDE_ZONES, {}, [201, 701, 701]),
    "two times": (hourly("A,B,MW", lambda t, mw: f"{t},{t - 5 * HOUR},{mw}"), {"time__start": "00:00"}, [201, 206]),
    "hours and dates": (hourly("time_h,Tag,MW", lambda t, mw: f"{mw - 200},{t},{mw}"), {}, [201, 201]),
    "a time beside date and hour": (
        hourly("Stand,Date,Hour,MW", lambda t, mw: f"{t - 5 * HOUR},{t:%Y-%m-%d,%H},{mw}"),
        {"time__start": "00:00"},
        [206, 201],
    ),
    "an unclear zone": (hourly("time,MW", lambda t, mw: f"{t} IST,{mw}"), {"time__start": "2023-06-14 00:30Z"}, [207]),
    "hours or buses": (by_day(range(1, 25)), CASE24, [201, sum(range(200, 224))]),
    "buses or areas": (hourly("time,1", lambda t, mw: f"{t},{mw}"), {}, [201 + 315, 201]),
    "standard time": (STANDARD_TIME, {"time__zone": "Europe/Berlin"}, [201]),
    "a missing row": (hourly("time,MW", lambda t, mw: f"{t},{mw}" * (mw != 201)), {}, [200]),
    "an empty cell": (hourly("time,MW", lambda t, mw: f"{t},{'' if mw == 201 else mw}"), {}, [200]),
    "a zone's missing row": (
        hourly("time,bus,MW", lambda t, mw: f"{t},7,1" + f"\n{t},5,{mw}" * (mw != 201)),
        {},
        [326],
    ),
    "the decimal mark": ("step\tMW\n" + "".join(f"{at}\t1,250\n" for at in range(4)), {}, [1250, 1.25]),
    "the date's order": (lines("time,MW", [f"01/02/2023 0{at}:00,20{at}" for at in range(4)]), {}, [201, 201]),
    "the unit": (hourly("time,load", lambda t, mw: f"{t},95"), CASE24, [95]),
    "a total among the zones": (
        hourly("time,Zone,MW", lambda t, mw: f"{t},A,{mw}\n{t},B,30\n{t},ALL,{mw + 30}"),
        {"load__profile__by": "system"},
        [231],
    ),
}


def advice(error):
    return [
        parse_yaml(f"{{{keys}}}", "advice") for keys in re.findall(r"\{file: …, ((?:[^{}]|\{.*?\})*)\}", str(error))
    ]


@pytest.mark.parametrize("name", ADVISED)
def test_each_piece_of_advice_works(tmp_path, name):
    content, sections, expected = ADVISED[name]
    with pytest.raises(InputError) as refusal:
        load_world(tmp_path, content, **sections)
    worlds = [load_world(tmp_path, content, options, **sections) for options in advice(refusal.value)]
    assert [system_load(world)[1] for world in worlds] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("layout", "expected"),
    [
        (exports.entsoe, 201),
        (exports.eia_balance, 701),
        (exports.ercot_report, 201),
        (exports.pjm, 50),
        (exports.miso, 40),
        (exports.nyiso, 201),
        (exports.caiso_oasis, 301),
        (exports.neso, 201),
        (exports.aemo, 201),
        (exports.smard, 201),
    ],
)
def test_following_the_first_advice_leads_to_the_first_zones_load(tmp_path, layout, expected):
    content, options = layout("2023-07-14"), {}
    for _ in range(4):
        try:
            world = load_world(tmp_path, content, options)
            break
        except InputError as error:
            options |= advice(error)[0]
    assert system_load(world)[1] == pytest.approx(expected)
