"""`import gridhorizon`, its command, and what it leaves of the caller's process."""

import os
import subprocess
import sys
import tomllib
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Event

import pytest
from packaging.requirements import Requirement
from threadpoolctl import threadpool_info, threadpool_limits

import controllers
import gridhorizon
import sim
import studies
from studies import planning
from tests.sim.days import two_bus

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
INSTALLED_COMMAND = "from {} import {} as main; main()".format(*PROJECT["scripts"]["gridhorizon"].split(":"))


def python(*arguments, folder=ROOT):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True)


def test_it_offers_every_public_name():
    public = {name: getattr(home, name) for home in (sim, controllers, studies) for name in home.__all__}
    public |= {"plan_wind": planning.plan_wind, "WindPlan": planning.WindPlan}
    assert {name: getattr(gridhorizon, name) for name in gridhorizon.__all__} == public
    assert set(public) < set(dir(gridhorizon)) and not hasattr(gridhorizon, "simulat")
    assert gridhorizon.__version__ == PROJECT["version"]


def test_importing_it_loads_nothing_heavy():
    assert python("-c", "import gridhorizon, sys; print('numpy' in sys.modules)").stdout == "False\n"


@pytest.mark.parametrize("start", [("-m", "gridhorizon"), ("-c", INSTALLED_COMMAND)])
def test_the_command_gives_its_version_or_names_a_file_that_hides_one_of_its_modules(tmp_path, start):
    (tmp_path / "scenarios").mkdir()  # a plain folder hides nothing
    assert python(*start, "--version", folder=tmp_path).stdout == f"gridhorizon {PROJECT['version']}\n"
    (tmp_path / "grid.py").write_text("raise SystemExit('this must not be run')")
    done = python(*start, "--version", folder=tmp_path)
    assert done.returncode == 2 and done.stderr.startswith(f"Error: {tmp_path / 'grid.py'} hides gridhorizon's own")


@pytest.mark.parametrize(
    ("hiding", "module"),
    [
        ("sim.py", "gridhorizon"),
        ("opf/__init__.py", "gridhorizon"),
        ("grid.py", "sim"),
        ("forecasts.py", "controllers"),
        ("sim.py", "studies"),
    ],
)
def test_an_import_names_a_file_that_hides_one_of_our_modules(tmp_path, hiding, module):
    (tmp_path / hiding).parent.mkdir(exist_ok=True)
    (tmp_path / hiding).touch()
    last_line = python("-c", f"import {module}", folder=tmp_path).stderr.splitlines()[-1]
    assert last_line.startswith(f"ImportError: {tmp_path / Path(hiding).parts[0]} hides") and "Rename it" in last_line


def test_a_script_may_have_the_name_of_a_module_that_it_does_not_need(tmp_path):
    (tmp_path / "run_sim.py").touch()
    (tmp_path / "studies.py").write_text("import sim\nprint(sim.load_config('case9').network)")
    assert python("studies.py", folder=tmp_path).stdout == "case9\n"


@pytest.mark.parametrize(
    ("version", "machine", "wanted"),
    [
        ("3.11", "x86_64", True),
        ("3.12", "AMD64", True),
        ("3.13", "x86_64", False),
        ("3.12", "arm64", False),
        ("3.11", "aarch64", False),
    ],
)
def test_ecos_is_required_only_where_it_has_a_wheel(version, machine, wanted):
    (ecos,) = (Requirement(line) for line in PROJECT["dependencies"] if line.startswith("ecos"))
    assert ecos.marker.evaluate({"python_version": version, "platform_machine": machine}) == wanted


def test_a_first_run_without_ecos_uses_clarabel_and_adds_no_warning_filter():
    code = """
import sys, warnings
sys.modules["ecos"] = None
import gridhorizon
before = list(warnings.filters)
settings = {"controller.start": "socp", "controller.bound": "socp"}
day = gridhorizon.simulate("case9", overrides=settings)
assert warnings.filters == before
assert gridhorizon.solve("case9", overrides={"load.scale": 3}).summary["status"] == "infeasible"
print(repr(day.steps.message[0]), round(day.summary["cost"]), round(day.steps.lower_bound[0]))
"""
    done = python("-c", code)
    assert done.stdout == "'' 5297 5297\n", done.stderr  # MATPOWER's optimum, for which the relaxation is exact


def test_runs_that_overlap_in_threads_leave_blas_threads_and_warning_filters_as_they_were():
    first_is_in, second_is_in, first_is_done = Event(), Event(), Event()

    def run(entered, wait_for):
        """Each changes both settings as the solver does, and the first to begin is the first to restore them."""

        def progress(done, total):
            if not done:
                with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
                    entered.set()
                    assert wait_for.wait(300)

        sim.simulate(two_bus([1]), progress=progress)

    def first():
        run(first_is_in, second_is_in)
        first_is_done.set()

    with threadpool_limits(2), ThreadPoolExecutor(2) as pool:
        filters, threads = list(warnings.filters), {lib["filepath"]: lib["num_threads"] for lib in threadpool_info()}
        began = pool.submit(first)
        assert first_is_in.wait(300)
        pool.submit(run, second_is_in, first_is_done).result()
        began.result()
        assert warnings.filters == filters
        assert threads.items() <= {lib["filepath"]: lib["num_threads"] for lib in threadpool_info()}.items()
