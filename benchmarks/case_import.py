"""Load every case of the matpower package, and compare it with a second reading. `--pglib` does PGLib-OPF's instead."""

import sys
import time

from grid.cases import load_network
from grid.cases.names import named_cases
from grid.errors import InputError
from tests.grid.case_oracle import differences, read_matrices


def main() -> None:
    pglib = "--pglib" in sys.argv
    cases = {name: path for name, path in named_cases().items() if name.startswith("pglib") == pglib}
    print("| Case | Buses | CPU s | Outcome |\n|---|---|---|---|")
    agreeing = 0
    for name, path in cases.items():
        started = time.process_time()
        try:
            network = load_network(name)
        except InputError as error:
            print(f"| {name} | | | refused: {str(error).removeprefix(f'{path}: ')} |")
            continue
        seconds = time.process_time() - started
        differing = differences(network, read_matrices(path))
        agreeing += not differing
        outcome = "differs in " + ", ".join(differing) if differing else "agrees"
        print(f"| {name} | {len(network.buses)} | {seconds:.2f} | {outcome} |", flush=True)
    print(f"\n{agreeing} of {len(cases)} cases load and agree with the second reading.")


if __name__ == "__main__":
    main()
