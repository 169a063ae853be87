"""The kernels' cache, through an upgrade and where nothing can be written."""

import os
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from numba.extending import is_jitted

from grid import compiling

ROOT = Path(compiling.__file__).parents[1]
# A small package in place of ours: a kernel that takes a named tuple and calls a kernel of another file.
FILES = {
    "grid/__init__.py": "",
    "opf/__init__.py": "",
    "grid/layout.py": "from typing import NamedTuple\nclass Task(NamedTuple):\n    size: int\nmake = Task\n",
    "opf/inner.py": "from grid.compiling import kernel\n@kernel\ndef scaled(x):\n    return 2 * x\n",
    "grid/outer.py": "from grid.compiling import kernel\nfrom opf.inner import scaled\n"
    "@kernel\ndef outer(task):\n    return scaled(task.size)\n",
}
CALL = """
import numba
from grid.layout import make
from grid.outer import outer
print(outer(make(7)), "cached" if outer.stats.cache_hits else "compiled", numba.config.CACHE_DIR)
"""


@pytest.fixture
def installed(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    shutil.copy(compiling.__file__, tmp_path / "grid")
    return tmp_path


def call(folder, **variables):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA")}
    environment |= {"PYTHONPATH": str(folder)} | {name: str(value) for name, value in variables.items()}
    done = subprocess.run([sys.executable, "-Bc", CALL], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_an_upgrade_over_a_warm_cache_runs_the_new_code(installed):
    assert [call(installed), call(installed)] == ["14 compiled", "14 cached"]
    (installed / "opf/inner.py").write_text(FILES["opf/inner.py"].replace("2 * x", "3 * x"))
    assert call(installed) == "21 compiled"
    (installed / "grid/layout.py").write_text(FILES["grid/layout.py"].replace("Task", "Job"))
    assert call(installed) == "21 compiled"


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="the folders and their permissions are those of POSIX")
def test_with_no_writable_installation_or_home_it_caches_in_a_private_folder_or_not_at_all(installed):
    # A file in a folder's place stops even root from writing there.
    for name in ("grid/__pycache__", "opf/__pycache__", "home"):
        (installed / name).touch()
    (installed / "tmp").mkdir()
    places = {"HOME": installed / "home", "XDG_CACHE_HOME": installed / "home", "TMPDIR": installed / "tmp"}
    assert [call(installed, **places), call(installed, **places)] == ["14 compiled", "14 cached"]
    next((installed / "tmp").iterdir()).chmod(0o777)
    assert call(installed, **places) == "14 compiled"


def test_every_kernel_is_stamped_and_takes_its_constants_from_stamped_files():
    sources = compiling.kernel_sources()
    users = [path for name in ("grid", "opf", "sim") for path in (ROOT / name).rglob("*.py")]
    assert [path.name for path in users if "njit" in path.read_text("utf-8")] == ["compiling.py"]
    stamped, checked = b"\n" + b"\n".join(sources.values()), 0
    for path in sources:
        module = import_module(".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"))
        for function in (value.py_func for value in vars(module).values() if is_jitted(value)):
            for name in function.__code__.co_names:
                if isinstance(function.__globals__.get(name), int | float | tuple | np.ndarray):
                    assigned = [line.partition(b" = ")[0] for line in stamped.split(b"\n") if b" = " in line]
                    assert any(name.encode() in left.replace(b",", b" ").split() for left in assigned), name
                    checked += 1
    assert checked > 5
