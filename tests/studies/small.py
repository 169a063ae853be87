"""A six-hour day on nine buses, on which storage pays and a run takes a fraction of a second."""

import pandas as pd
import yaml

BASE = {
    "network": "case9",
    "time": {"start": "00:00", "duration_h": 6, "step_min": 60},
    "load": {"profile": "load.csv"},
    "wind": {"sites": [{"name": "W", "bus": 7, "capacity_mw": 60}], "profile": 0.5},
    "storage": {"units": [{"name": "S", "bus": 5, "power_mw": 40, "energy_mwh": 160}]},
    "controller": {"horizon_h": 2, "shrink_horizon": True, "start": "flat", "target": "initial"},
}
LOAD_FACTORS = [0.6, 0.6, 0.7, 1.2, 1.4, 1.3]
NOISE = {"forecast.model": "noise", "forecast.load.sigma": 0.1}
STUDY = {
    "cases": [{"name": "perfect"}, {"name": "noise", "set": NOISE}],
    "vary": {"controller.horizon_h": [1, 6], "controller.gamma": ["schedule", 1e4]},
    "seeds": 3,
}
NOISY_PART = STUDY | {"cases": STUDY["cases"][1:], "vary": STUDY["vary"] | {"controller.gamma": ["schedule"]}}


def write_base(folder, **changes):
    folder.mkdir(parents=True, exist_ok=True)
    rows = [f"2024-07-06 {hour:02d}:00,{factor}" for hour, factor in enumerate(LOAD_FACTORS)]
    (folder / "load.csv").write_text("\n".join(["time,factor", *rows]))
    (folder / "base.yaml").write_text(yaml.safe_dump(BASE | changes))
    return folder / "base.yaml"


def write_study(folder, **study):
    write_base(folder)
    (folder / "study.yaml").write_text(yaml.safe_dump({"base": "base.yaml", **study}, sort_keys=False))
    return folder / "study.yaml"


def assert_same_runs(part, whole):
    """Six runs of NOISY_PART against the same in the whole study, in all but their timings."""
    expected = whole.runs[whole.runs["variant"].isin(part.runs["variant"])].reset_index(drop=True)
    columns = [column for column in expected if not column.endswith("_s")]
    assert len(part.runs) == 6
    pd.testing.assert_frame_equal(part.runs[columns], expected[columns], rtol=1e-9, atol=1e-6)
