"""Where ECOS, Clarabel and HiGHS do not behave as one would assume."""

import signal
import subprocess
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import csc_array

from opf.convex import bound, solvers, start
from opf.convex.socp import Relaxation
from opf.convex.solvers import cone_solvers, has_ecos, solve_clarabel
from opf.horizon.formulation import formulate
from opf.slp.highs import LinearProgram, LpError, LpSolver
from opf.starts import starting_point
from tests.opf.convex_cases import single_step

# ECOS releases the GIL, so a thread can wait until it has installed its handler, and then send the signal.
INTERRUPTED_SOLVE = """
import ctypes, os, signal, sys, threading
from opf.convex.socp import Relaxation
from opf.convex.solvers import solve_ecos
from opf.horizon.formulation import formulate
from tests.opf.convex_cases import single_step

def installed():
    action = (ctypes.c_void_p * 32)()
    ctypes.CDLL(None).sigaction(signal.SIGINT, None, action)
    return action[0]

def interrupt(ours):
    while installed() == ours:
        pass
    os.kill(os.getpid(), signal.SIGINT)

signal.signal(signal.SIGINT, signal.SIG_IGN if sys.argv[1] == "ignore" else signal.default_int_handler)
cones = Relaxation.of(formulate(single_step("case1354pegase"))[0]).cone_program
sender = threading.Thread(target=interrupt, args=[installed()], daemon=True)
sender.start()
found = solve_ecos(cones, 1e-3)
assert not sender.is_alive() and (found.z == solve_ecos(cones, 1e-3).z).all()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the C library's signal handler")
@pytest.mark.parametrize(("handling", "exit_status"), [("default", -signal.SIGINT), ("ignore", 0)])
@pytest.mark.skipif(not has_ecos(), reason="ECOS is not installed")
def test_ctrl_c_during_ecos_stops_the_program_or_changes_nothing(handling, exit_status):
    command = [sys.executable, "-c", INTERRUPTED_SOLVE, handling]
    done = subprocess.run(command, cwd=Path(__file__).parents[3], capture_output=True, text=True, timeout=300)
    assert done.returncode == exit_status, done.stderr


@pytest.mark.parametrize("solver", cone_solvers())
def test_a_solve_that_is_cut_short_is_not_near_optimal(solver):
    cones = Relaxation.of(formulate(single_step("case30"))[0]).cone_program
    assert solver(cones, iterations=2).status == "stopped" and solver(cones).is_near_optimal


def test_a_point_that_missed_every_tolerance_is_no_start(monkeypatch):
    monkeypatch.setattr(start, "cone_solvers", lambda: [partial(solver, iterations=1) for solver in cone_solvers()])
    monkeypatch.setattr(start, "solve_clarabel", partial(solve_clarabel, iterations=1))
    point = starting_point(formulate(single_step("case30"))[0], "socp")
    assert point.start == "flat" and "could not be solved" in point.message


def test_a_certificate_proves_infeasibility_whatever_the_solver_calls_it(monkeypatch):
    """At the edge of feasibility, Clarabel reports a numerical error with duals that are a proof."""
    monkeypatch.setattr(solvers, "solve_clarabel", lambda cones: replace(solve_clarabel(cones), status="stopped"))
    assert bound.lower_bound(formulate(single_step("case9", load=3))[0]).value == np.inf


@pytest.mark.parametrize(("coefficient", "cause"), [(np.nan, "not finite"), (1e16, "model error")])
def test_an_lp_that_highs_cannot_take_is_an_error(coefficient, cause):
    zero, one, first_basis = np.zeros(1), np.ones(1), (np.array([False]), np.array([True]))
    lp = LinearProgram(one, zero, one, csc_array([[coefficient]]), zero, one, [1], [1], first_basis)
    with pytest.raises(LpError, match=cause):
        LpSolver().solve(lp)
