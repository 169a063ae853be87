"""N-1 security at scale. Times are CPU seconds on one thread, after a warm-up.

python -m benchmarks.security solve [CASE ...] [--verify]    every branch outage, against a plain solve
python -m benchmarks.security screening [CASE ...]           the outages' power flows, beside lightsim2grid's
python -m benchmarks.security day [--hours H] [--out FOLDER] the Polish day, secured at every step

`screening` and `--verify` need `pip install lightsim2grid`.
"""

import argparse
import resource
from statistics import median
from time import process_time

import numpy as np

import gridhorizon
from benchmarks.markdown import header, row
from grid.cases import load_network
from grid.powerflow.outages import OutageFlows
from opf import methods
from opf.model.options import SolveOptions
from opf.model.problem import HorizonProblem
from opf.secure.outages import islanding_outages
from opf.secure.requirement import Outage

CASES = ["pglib_opf_case500_goc", "case2383wp"]
OUTAGES = {"branches": "all", "reactive_power": "saturate", "rating_scale": 1.3, "voltage_margin_pu": 0.05}
ONE_HOUR = {"time": {"duration_h": 1, "step_min": 60}, "controller": {"horizon_h": 1, "threads": 1}}


def timed(work, *arguments, **settings):
    began = process_time()
    result = work(*arguments, **settings)
    return result, process_time() - began


def whole_outages(network):
    """The branches whose outage leaves the network in one piece."""
    outages = [Outage("branch", row) for row in np.flatnonzero(network.live_branches).tolist()]
    splitting = set(islanding_outages(network, outages))
    return np.array([outage.index for outage in outages if outage not in splitting])


def solves(cases, verify):
    small = ONE_HOUR | {"network": "pglib_opf_case60_c"}
    gridhorizon.solve(small | {"security": {"outages": OUTAGES | {"formulation": "linearised"}}})
    columns = ["Case", "Plain, s", "N-1, s", "Plain solves", "Rounds", "Iterations", "Cost", "Secured", "Not secured"]
    header(*columns, "Islanding", "Peak MB", *["lightsim2grid: hold", "Largest excess, p.u."] * verify)
    for case in cases:
        config = ONE_HOUR | {"network": case}
        plain = [timed(gridhorizon.solve, config) for _ in range(4)][1:]
        plain_s = median(seconds for _, seconds in plain)
        result, secure_s = timed(gridhorizon.solve, config | {"security": {"outages": OUTAGES}})
        found = result.summary
        row(
            case,
            f"{plain_s:.2f}",
            f"{secure_s:.1f}",
            f"{secure_s / plain_s:.0f}",
            len(found["rounds"]),
            found["iterations"],
            f"{found['objective'] / plain[0][0].summary['objective'] - 1:+.2%}",
            found["secured_outages"],
            len(found["unsecured_outages"]),
            len(found["islanding_outages"]),
            f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f}",
            *(verified(load_network(case), result) if verify else ()),
        )


def verified(network, result):
    """How many of the outages that are called secured hold in the peer's power flow, and their largest excess."""
    from benchmarks.lightsim_peer import Peer

    generators, buses = result.generators, result.buses
    voltage = buses.vm_pu.to_numpy() * np.exp(1j * np.radians(buses.va_deg.to_numpy()))
    shares = np.array(result.summary["security"]["participation"])
    peer = Peer(network, generators.p_mw.to_numpy(), voltage, shares)
    unsecured = set(result.summary["unsecured_outages"])
    secured = [at for at in whole_outages(network) if f"branch {network.branch_label(at)}" not in unsecured]
    excess = np.array([peer.excess_pu(at, OUTAGES["rating_scale"], OUTAGES["voltage_margin_pu"]) for at in secured])
    return f"{(excess <= SolveOptions().limit_tolerance_pu).sum()} of {len(secured)}", f"{excess.max():.0e}"


def screening(cases):
    """From the plain optimum to 1e-8 p.u. The peer has no reactive limits, so both run with none and with one slack."""
    from benchmarks.lightsim_peer import contingency_analysis

    columns = ["Case", "Outages", "lightsim2grid, ms each", "Ours, ms each", "Ratio", "Largest difference, p.u."]
    header(*columns, "Ours with reactive limits, ms each", "Linear estimate, ms each")
    for case in cases:
        network = load_network(case)
        dispatch, outages = methods.solve(HorizonProblem.single_step(network)).dispatch, whole_outages(network)
        fleet, p_mw, voltage = network.generators, dispatch.p_mw[0], dispatch.voltage_pu[0]
        shares = np.zeros(len(fleet))
        shares[np.argmax(fleet.p_max_mw * network.live_generators)] = 1.0
        state = network, -network.buses.load_mva, p_mw, dispatch.q_mvar[0], voltage, shares

        def ours(limits, linear=False, state=state, outages=outages):
            flows = OutageFlows(*state, reactive_limits=limits)
            return [flows.solve(part, linear=linear) for part in np.array_split(outages, len(outages) // 32 + 1)]

        OutageFlows(*state).solve(outages[:1])
        parts, ours_s = timed(ours, False)
        theirs, solved, theirs_s = contingency_analysis(
            network, p_mw, dispatch.q_mvar[0], voltage, shares.argmax(), outages
        )
        both = solved & np.concatenate([part.converged for part in parts])
        difference = abs(abs(np.concatenate([part.voltage_pu for part in parts])) - abs(theirs))[both].max()
        limited_s, linear_s = timed(ours, True)[1], timed(ours, True, True)[1]
        each = [f"{1e3 * seconds / len(outages):.2f}" for seconds in (theirs_s, ours_s, limited_s, linear_s)]
        compared = f"{len(outages)} ({both.sum()} solved by both)"
        row(case, compared, *each[:2], f"{theirs_s / ours_s:.1f}×", f"{difference:.0e}", *each[2:])


def day(hours, out):
    """Each step is printed as it ends. With a folder, a day that was stopped goes on from where it was."""
    overrides = {"security.outages": OUTAGES, "time.duration_h": hours, "controller.threads": 1}

    def show(done, total):
        print(f"{done} of {total} steps, {process_time():.0f} CPU s", flush=True)

    kept = {"out": out, "resume": True} if out else {}
    result, seconds = timed(gridhorizon.simulate, "polish_day", overrides=overrides, progress=show, **kept)
    steps = result.steps
    header("Steps", "CPU s", "Median wall s a step", "Cost, $", "Not secured in a step", "Steps with no secure plan")
    unsecured = f"{steps.unsecured.median():.0f} ({steps.unsecured.min():.0f}–{steps.unsecured.max():.0f})"
    failed = steps.fallback.isin(["last_plan", "safe_dispatch"]).sum()
    row(
        len(steps),
        f"{seconds:.0f}",
        f"{steps.solve_s.median():.1f}",
        f"{result.summary['cost']:,.0f}",
        unsecured,
        failed,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=["solve", "screening", "day"])
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--verify", action="store_true")
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--out")
    arguments = parser.parse_args()
    if arguments.part == "solve":
        solves(arguments.cases, arguments.verify)
    elif arguments.part == "screening":
        screening(arguments.cases)
    else:
        day(arguments.hours, arguments.out)
