"""What reports say and draw, checked against the tables and in a browser."""

import json
import shutil

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pytest

import sim
from grid.errors import InputError
from opf import methods
from studies import Sweep, figures, write_report
from studies.planning import plan_wind
from studies.report.charts.trials import trial_charts
from tests.studies.small import write_base

HOSTILE = '</script><img src=x onerror="window.hit=1"><b>&amp;</b> %{x}'


@pytest.fixture(scope="module")
def troubled(tmp_path_factory):
    """A run with an outage of a unit that has a hostile name, shed load, and solves that fail for one step."""
    folder = tmp_path_factory.mktemp("troubled")
    unit = {"name": HOSTILE, "bus": 5, "power_mw": 40, "energy_mwh": 160}
    events = [{"type": "storage_outage", "unit": HOSTILE, "at_h": 1, "duration_h": 1}]
    events += [{"type": "branch_outage", "branch": row, "at_h": 5} for row in (8, 9)]
    real, step = methods.solve, [0]

    def failing(problem, options, guess):
        if step[0] == 3:
            raise ArithmeticError(HOSTILE)
        return real(problem, options, guess)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(methods, "solve", failing)
        base = write_base(folder, storage={"units": [unit]}, events=events)
        return sim.simulate(base, folder / "out", progress=lambda done, _: step.__setitem__(0, done))


def trace(figure, name):
    return next(drawn for drawn in figure.data if drawn.name == name)


def test_a_runs_page_draws_offline_and_keeps_names_as_text(troubled, open_page):
    page = open_page(write_report(troubled.folder))
    assert f"cost ${troubled.steps.cost.sum():,.0f}" in page.inner_text("#answer")
    assert "162 MWh of load unserved" in page.inner_text("#answer")
    assert HOSTILE in page.inner_text(".warnings") and HOSTILE in page.inner_text("#events")
    assert HOSTILE in page.text_content("#dispatch .annotation-text >> nth=0")


def test_a_sweeps_page_switches_cases_and_keeps_their_names_as_text(swept, open_page, tmp_path):
    folder = shutil.copytree(swept.folder, tmp_path / "renamed")
    summary = json.loads(json.dumps(swept.summary).replace('"noise', json.dumps(HOSTILE)[:-1]))
    (folder / "summary.json").write_text(json.dumps(summary))
    swept.runs.replace("^noise", HOSTILE, regex=True).to_parquet(folder / "runs.parquet")
    page = open_page(write_report(folder))
    assert HOSTILE in page.inner_text("#answer")
    assert HOSTILE in page.locator("#saving_pct_by_horizon_h .legendtext").all_text_contents()
    before = page.locator("#map .heatmap-label").all_text_contents()
    page.click("#map .updatemenu-header")
    page.click("#map .updatemenu-dropdown-button >> nth=1")
    noisy = {f"{value:.3f}" for value in swept.variants.query("case == 'noise'")["saving_pct"]}
    page.locator("#map .heatmap-label", has_text=min(noisy - set(before))).first.wait_for()
    assert set(page.locator("#map .heatmap-label").all_text_contents()) == noisy


def test_a_runs_figures_show_its_tables(troubled):
    drawn, steps = figures(troubled), troubled.steps
    released = [
        "dispatch",
        "energy",
        "prices",
        "cost",
        "load_forecast",
        "wind_forecast",
        "gamma",
        "branches",
        "voltages",
        "timing",
    ]
    assert set(released) < set(drawn)
    stack = sum(
        np.array(layer.y[:-1]) for layer in drawn["dispatch"].data if layer.stackgroup and layer.name != "Curtailed"
    )
    np.testing.assert_allclose(stack, steps.load_mw + steps.losses_mw, atol=1e-2)
    assert list(trace(drawn["energy"], "Stored").y) == [80, *steps.energy_mwh]
    worst = troubled.branches.loc[troubled.branches.loading_pct.idxmax()]
    assert drawn["branches"].data[0].name == f"Branch {worst.branch} ({worst.from_bus}–{worst.to_bus})"
    assert set(trace(drawn["voltages"], "Limits").y[::3]) == {0.9, 1.1}
    clock = [f"2024-07-06T{hour:02d}:00:00" for hour in range(7)]
    for figure in map(drawn.get, released):
        assert figure.layout.xaxis.type == "date" and figure.layout.yaxis.title.text.endswith(")")
        assert list(trace(figure, "Fallback").x) == [clock[3]]
        shaded = [
            (clock.index(shape.x0), clock.index(shape.x1)) for shape in figure.layout.shapes if shape.type == "rect"
        ]
        assert shaded == [(1, 2), (5, 6), (5, 6)]


def test_the_maps_slider_shows_each_step_at_its_clock_time(troubled, open_page):
    page = open_page(write_report(troubled.folder), width=390)

    def drawn(name, part):
        return page.evaluate(f"document.querySelector('#network .plot').data.find(t => t.name == '{name}').{part}")

    assert page.inner_text("#network output") == "05:00" and "162 MW shed" in page.inner_text("#network .note")
    assert len(drawn("Outage", "x")) == 2 and len(drawn("Blacked out", "x")) == 1
    page.locator("#network [type=range]").fill("1")
    page.check("#network [value=Voltage]")
    page.locator("#network .cbtitle", has_text="Voltage").wait_for()
    assert page.inner_text("#network output") == "01:00" and HOSTILE in page.inner_text("#network .note")
    assert drawn("Voltage", "marker.color") == pytest.approx(list(troubled.buses.query("step == 1").vm_pu), abs=5e-4)
    assert drawn("Outage", "x") == drawn("Storage", "x") and not drawn("Blacked out", "x")
    assert page.locator("#timing .trace").count() == 0 and page.locator("#load_forecast").count() == 0
    page.click("summary")
    page.locator("#timing .trace").first.wait_for(state="attached")


def test_a_sweeps_figures_show_its_tables(swept):
    drawn = figures(swept)
    kinds = ("saving_pct", "energy", "hourly_saving", "cost", "timing")
    assert {f"{kind}_by_{key}" for kind in kinds for key in ("horizon_h", "gamma")} | {"map", "differences"} <= set(
        drawn
    )
    rows = swept.variants.set_index("variant").loc[[f"noise, horizon {hours} h, γ schedule" for hours in (1, 6)]]
    line = trace(drawn["saving_pct_by_horizon_h"], "noise")
    np.testing.assert_allclose(line.y, rows["saving_pct"])
    np.testing.assert_allclose(line.y + line.error_y.array, rows["saving_pct_high"])
    np.testing.assert_allclose(trace(drawn["saving_by_horizon_h"], "noise").y, rows["saving"])
    row = swept.runs.set_index("variant").loc["perfect, horizon 6 h, γ schedule"].iloc[0]
    own, bare = (sim.load_result(swept.folder / row[key]).steps.cost for key in ("folder", "no_storage_folder"))
    np.testing.assert_allclose(trace(drawn["hourly_saving_by_horizon_h"], "6 h").y[:-1], 100 * (1 - own / bare))


def test_three_hundred_units_draw_no_more_than_forty(tmp_path):
    def points(count):
        fleet = {
            "units": {"count": count, "power_mw": [30 / count, 60 / count], "energy_mwh": [150 / count, 300 / count]}
        }
        drawn = figures(sim.simulate(write_base(tmp_path, storage=fleet), overrides={"time.duration_h": 2}))
        return sum(len(line.y) for name, figure in drawn.items() for line in figure.data if name != "network")

    assert points(300) == points(40)


def test_a_comparison_names_the_cheapest_and_warns_of_another_load(swept, troubled, tmp_path):
    runs = swept.runs.query("case == 'perfect' and seed == 1 and `controller.gamma` == 'schedule'")
    short, long = (swept.folder / name for name in runs["folder"])
    text = write_report([short, long], tmp_path / "both.html").read_text("utf-8")
    assert f"“{long.name}” has the lowest net cost" in text and "the same load" not in text
    assert f"which is ${-runs['net_cost'].diff().iloc[1]:,.0f} " in text
    half = sim.simulate(write_base(tmp_path), tmp_path / "half", overrides={"time.duration_h": 3})
    assert "do not serve the same load" in write_report([half.folder, troubled.folder], tmp_path).read_text("utf-8")


def test_what_cannot_be_reported_is_refused_and_nothing_is_lost(swept, troubled, tmp_path):
    (tmp_path / "mine.html").write_text("mine")
    for folders, out, message in [
        ([tmp_path], None, "no summary.json"),
        ([swept.folder, troubled.folder], tmp_path, "only runs and solves"),
        ([troubled.folder] * 2, tmp_path, "named twice"),
        ([troubled.folder], tmp_path / "mine.html", "would be lost"),
    ]:
        with pytest.raises(InputError, match=message):
            write_report(folders, out)
    assert (tmp_path / "mine.html").read_text() == "mine"


def test_an_infeasible_solve_and_a_killed_run_say_so(tmp_path):
    base = write_base(tmp_path)
    sim.solve(base, tmp_path / "solve", overrides={"load.scale": 9})
    assert "There is no feasible solution" in write_report(tmp_path / "solve").read_text("utf-8")

    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sim.simulate(base, tmp_path / "run", progress=interrupt)
    assert "After 2 steps, this has not finished" in write_report(tmp_path / "run").read_text("utf-8")


def test_repeated_trials_are_box_plots_and_count_the_bounds_that_fail(tmp_path):
    key = "security.scenarios.count"
    variants = {f"scenarios {count}": {key: str(count)} for count in (10, 100)}
    runs = pd.DataFrame(
        {
            "variant": np.repeat(list(variants), 3),
            "status": "ok",
            "wind_hosted_mw": [900, 950, 1200, 700, 600, 650],
            "violation_rate": [0.2, 0.6, 0.1, 0.01, 0.02, 0.03],
            "violation_bound": [0.5] * 3 + [0.1] * 3,
        }
    )
    runs.to_parquet(tmp_path / "runs.parquet")
    sweep = Sweep(tmp_path, {"job_command": "plan", "variants": variants, "factors": {key: ["10", "100"]}})
    assert "wind hosted goes from 950 MW to 650 MW" in sweep.answer and "in 5 of 6 trials" in sweep.answer
    drawn = {chart.name: go.Figure(chart.figure) for chart in trial_charts(sweep)}
    measured = trace(drawn["violation"], "Measured")
    assert (measured.type, list(measured.x)) == ("box", ["10"] * 3 + ["100"] * 3)
    np.testing.assert_allclose(measured.y, [20, 60, 10, 1, 2, 3])


def test_a_plans_report_gives_the_wind_hosted_at_each_site(tmp_path):
    sites = [{"name": HOSTILE, "bus": 7, "capacity_mw": 600}]
    base = write_base(tmp_path, storage={}, wind={"sites": sites, "profile": 0.5}, security={"scenarios": {"count": 5}})
    plan = plan_wind(base, tmp_path / "plan")
    hosted = plan.sites["hosted_mw"].item()
    text = write_report(tmp_path / "plan").read_text("utf-8")
    assert f"can host {hosted:.0f} MW of wind, of the 600 MW allowed" in text and "<img src=x" not in text
    assert list(trace(figures(tmp_path / "plan")["sites"], "Hosted").y) == [hosted]
