"""Prescient with CBC on its own regression week, with the settings of its own test. It runs in Prescient's environment.

python benchmarks/prescient_peer.py INPUTS OUT DAYS
"""

import sys

from prescient.simulator import Prescient

if __name__ == "__main__":
    Prescient().simulate(
        data_path=sys.argv[1],
        output_directory=sys.argv[2],
        num_days=int(sys.argv[3]),
        input_format="rts-gmlc",
        start_date="07-10-2020",
        simulate_out_of_sample=True,
        run_sced_with_persistent_forecast_errors=True,
        ruc_horizon=36,
        ruc_mipgap=0.0,
        reserve_factor=0.0,
        sced_horizon=4,
        sced_frequency_minutes=60,
        enforce_sced_shutdown_ramprate=True,
        no_startup_shutdown_curves=True,
        deterministic_ruc_solver="cbc",
        deterministic_ruc_solver_options={"feas": "off"} | {f"Diving{kind}": "on" for kind in "FPGSLV"},
        sced_solver="cbc",
        disable_stackgraphs=True,
    )
