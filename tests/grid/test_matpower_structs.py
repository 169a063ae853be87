"""`.mat` files and PYPOWER dictionaries."""

import numpy as np
import pytest
from pypower.api import case30, case118, ppoption, runpf
from scipy.io import savemat
from scipy.sparse import eye_array

from grid.cases import load_network
from grid.cases.matpower_struct import case_file_text
from grid.errors import InputError
from tests.grid.case_oracle import differences


def from_mat(folder, variables, **options):
    savemat(folder / "case.mat", variables, **options)
    return load_network(folder / "case.mat")


def from_dictionary(folder, case):
    (folder / "case.m").write_text(case_file_text(case), "utf-8")
    return load_network(folder / "case.m")


def from_struct(folder, case):
    return from_mat(folder, {"mpc": case}, do_compression=True)


EITHER = pytest.mark.parametrize("read", [from_struct, from_dictionary])


def smallest():
    """One row in a table must stay a row."""
    return {
        "version": "2",
        "baseMVA": 10,
        "bus": [[0, 3, 0, 0, 0, 0, 1, 1, 0, 20, 1, 1.1, 0.9], [1, 1, 2, 1 / 3, 0, 0, 1, 1, 0, 20, 1, 1.1, 0.9]],
        "gen": [[0, 0, 0, np.inf, -9, 1, 10, 1, 9, 0]],
        "branch": [[0, 1, 0.01, 0.02, 0, 5, 6, 7, 0, 0, 1, -360, 360]],
        "gencost": [[2, 0, 0, 2, 20, 0]],
    }


@EITHER
@pytest.mark.parametrize("case", [case118(), smallest()], ids=["118", "smallest"])
def test_a_structure_agrees_with_its_own_matrices(tmp_path, read, case):
    matrices = {name: np.array(value, float) for name, value in case.items()}
    network = read(tmp_path, case)
    assert differences(network, matrices) == [] and network.notes == ()


@pytest.mark.parametrize("wrap", [lambda case: {"my_grid": case, "other": 3}, lambda case: case])
def test_a_mat_file_may_hold_a_struct_of_any_name_or_the_matrices_themselves(tmp_path, wrap):
    assert differences(from_mat(tmp_path, wrap(case30())), case30()) == []


@EITHER
def test_a_solved_case_is_read_without_its_results(tmp_path, read):
    solved, _ = runpf(case30(), ppoption(VERBOSE=0, OUT_ALL=0))
    solved["order"] = {"state": "e"}
    assert differences(read(tmp_path, solved), solved) == []


def test_the_results_of_version_1_are_not_taken_for_angle_limits(tmp_path):
    case = smallest() | {"branch": [[0, 1, 0.01, 0.02, 0, 5, 6, 7, 0, 0, 1, 2.0, 0.4, -2.0, -0.3]]}
    del case["version"]
    assert from_mat(tmp_path, case).branches.angle_max_rad.tolist() == [np.inf]


@EITHER
def test_names_are_kept(tmp_path, read):
    texts = {"bus_name": np.array([["St John's"], ["Łódź"]], object), "genfuel": np.array(["hydro"], object)}
    network = read(tmp_path, smallest() | texts)
    assert (network.buses.name.tolist(), network.generators.fuel.tolist()) == (["St John's", "Łódź"], ["hydro"])


@EITHER
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"A": eye_array(3, format="csc")}, "user constraints"),
        ({"reserves": {"req": 5.0}}, "zonal reserves"),
        ({"gen": np.array([[0, "x"]], object)}, "mpc.gen holds text"),
        ({"branch": np.ones((1, 24))}, "beyond MATPOWER's 21 columns"),
    ],
)
def test_what_would_be_lost_is_refused(tmp_path, read, changes, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, smallest() | changes)


def test_a_mat_file_without_one_case_is_refused(tmp_path):
    with pytest.raises(InputError, match="it holds x, and no case"):
        from_mat(tmp_path, {"x": 1})
    with pytest.raises(InputError, match=r"several cases \(a and b\)"):
        from_mat(tmp_path, {"a": smallest(), "b": smallest()})


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(400), "format 7.3"), (b"text", "cannot be read")],
)
def test_an_unreadable_mat_file_gets_the_command_that_writes_a_readable_one(tmp_path, content, cause):
    (tmp_path / "case.mat").write_bytes(content)
    with pytest.raises(InputError, match=f"{cause}.*-v7"):
        load_network(tmp_path / "case.mat")
