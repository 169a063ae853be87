"""A new user's first hour, with the installed package, in the current folder.

With the argument `without-ecos`, ECOS must be absent, and the kernels compiled already.
"""

import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import gridhorizon as gh
import sim

PROGRAM = Path(sys.executable).with_name("gridhorizon")
WITHOUT_ECOS = sys.argv[1:] == ["without-ecos"]


def gridhorizon(*arguments):
    """Returns what it said about its progress."""
    done = subprocess.run([PROGRAM, *arguments], capture_output=True, text=True)
    print(f"$ gridhorizon {' '.join(arguments)}\n{done.stdout}", flush=True)
    assert done.returncode == 0 and "Warning" not in done.stderr, done.stderr
    return done.stderr


assert Path(sys.prefix) in Path(sim.__file__).parents, "the checkout was imported, not the installed package"
assert not (WITHOUT_ECOS and find_spec("ecos")), "ECOS is still installed"
gridhorizon("--help")
gridhorizon("--version")
subprocess.run([sys.executable, "-m", "gridhorizon", "--version"], check=True)
assert "Compiling" not in gridhorizon("check", "default")
assert ("Compiling" in gridhorizon()) != WITHOUT_ECOS
day = gh.load_result("runs/default")
assert (day.summary["status"], len(day.steps)) == ("ok", 48)

gridhorizon("new", "my day")
config = next(Path("my day").glob("*.yaml"))
config.write_text(config.read_text("utf-8").replace("horizon_h: 4", "horizon_h: 2"), "utf-8")
assert "Compiling" not in gridhorizon("run", str(config), "--out", "my run")
assert sim.load_result("my run").summary["horizon_h"] == 2
gridhorizon("report", "runs/default", "my run", "--out", "both.html")

Path("study.yaml").write_text(f"base: {config}\nvary: {{controller.horizon_h: [1, 2]}}\n", "utf-8")
gridhorizon("sweep", "study.yaml", "--workers", "1", "--out", "my study")
for method in ("acqp", "dc", "slp", "global"):
    gridhorizon("solve", "case9", "--bound", "--set", f"controller.method={method}")
gridhorizon("solve", "scenario_case14", "--set", "security.scenarios.count=50")
assert gh.simulate("line_outage").summary["finished"]
