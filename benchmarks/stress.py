"""Days under stress: does every step get a plan, at what effort, and is the load that it sheds the least?

python -m benchmarks.stress [campaign] [outages] [polish] [--first SEED] [--days N]
"""

import argparse
from itertools import product
from time import process_time

import numpy as np

import sim
from benchmarks.markdown import header, row
from controllers import RecedingHorizon
from opf import methods
from scenarios.loading import load_config
from scenarios.world import build_world
from tests.oracles.ipopt import solve_ipopt
from tests.sim.stressed_days import NO_PLAN, outage_at_peak, single_outages, stressed_day


def campaign(first, days):
    """Heat waves, storms, lost plants and light load, each on several networks."""
    found = {}
    for seed in range(first, first + days):
        story, config = stressed_day(seed)
        steps = sim.simulate(config).steps
        soft, lost = (steps.fallback == "soft_limits").sum(), steps.fallback.isin(NO_PLAN).sum()
        dark, most = (steps.power_flow == "blackout").sum(), steps.inner_iterations.max()
        found.setdefault(story, []).append((1, steps.solved.sum(), soft, lost, dark, most > 100, most))
        if lost or dark or most > 100:
            print(f"Seed {seed}: {lost} steps with no plan, {dark} blacked out, and at most {most} iterations")
    counted = "Days", "Solves", "Steps on soft limits", "With no plan", "Blacked out", "Days over 100 iterations"
    header("Story", *counted, "Most iterations")
    for story, figures in found.items():
        row(story, *np.sum(figures, axis=0)[:-1], np.max(figures, axis=0)[-1])


def outages():
    """Every single outage at the peak. IPOPT solves the same problem wherever load is shed or a limit broken."""
    header(
        "Network",
        "Soft",
        "Outages",
        "With a plan",
        "On soft limits",
        "Shedding",
        "Most iterations",
        "Shed load off IPOPT's",
    )
    for name, soft in product(("case24_ieee_rts", "case39"), ("fallback", "always")):
        figures = np.array(
            [_one_outage(outage_at_peak(name, event) | {"limits": {"soft": soft}}) for event in single_outages(name)]
        )
        row(
            name,
            soft,
            len(figures),
            *figures[:, :3].sum(axis=0).astype(int),
            int(figures[:, 3].max()),
            f"{figures[:, 4].max():.3%}",
        )


def _one_outage(config):
    posed = []

    def solve(problem, options, guess):
        posed.append(problem)
        return methods.solve(problem, options, guess)

    class Watched(RecedingHorizon):
        def solver(self, forecast, final=False):
            return solve

    steps = sim.simulate(config, controller=Watched).steps
    shed, soft, off = steps.unserved_mw.iloc[-1], steps.fallback.iloc[-1] == "soft_limits", 0.0
    if shed > 0 or soft:
        peer = solve_ipopt(posed[-1]).dispatch.unserved_mva.real[0].sum()
        off = abs(shed - peer) / max(peer, 1.0)
        if off > 0.05:
            print(f"{config['events']}: {shed:.2f} MW is shed, against IPOPT's {peer:.2f} MW")
    return not steps.fallback.isin(NO_PLAN).any(), soft, shed > 0, steps.inner_iterations.max(), off


def polish(seed):
    """The shipped day, plain and with ten unannounced outages of 1 to 5 hours."""
    rng, settings = np.random.default_rng(seed), {"controller.threads": 1, "report": False}
    network = build_world(load_config("polish_day")).network
    events = []
    for kind, live in [("branch", network.live_branches)] * 7 + [("generator", network.live_generators)] * 3:
        when = {"at_h": int(rng.integers(1, 20)), "duration_h": int(rng.integers(1, 6))}
        events.append({"type": f"{kind}_outage", kind: int(rng.choice(np.flatnonzero(live))) + 1} | when)
    sim.simulate("default", overrides=settings | {"time.duration_h": 1})  # loads the compiled code
    header("Day", "CPU s", "Iterations", "Most in a step", "Steps on soft limits", "With no plan", "Unserved MWh")
    for name, given in (("Ten outages", events), ("Plain", [])):
        began, result = process_time(), sim.simulate("polish_day", overrides=settings | {"events": given})
        steps, cpu_s = result.steps, process_time() - began
        effort = steps.inner_iterations.sum(), steps.inner_iterations.max()
        fallbacks = (steps.fallback == "soft_limits").sum(), steps.fallback.isin(NO_PLAN).sum()
        row(name, f"{cpu_s:.1f}", *effort, *fallbacks, f"{result.summary['unserved_mwh']:.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["campaign", "outages", "polish"])
    parser.add_argument("--first", type=int, default=0, metavar="SEED")
    parser.add_argument("--days", type=int, default=80)
    given = parser.parse_args()
    parts = {
        "campaign": lambda: campaign(given.first, given.days),
        "outages": outages,
        "polish": lambda: polish(given.first),
    }
    for part in given.parts:
        parts[part]()
