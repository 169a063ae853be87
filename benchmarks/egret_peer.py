"""Egret's tight model of one PGLib-UC file, solved by HiGHS on one thread. `pglib_uc.py` runs it in Egret's own Python.

python benchmarks/egret_peer.py FILE GAP CPU_LIMIT_S
"""

import json
import sys
from time import process_time

import highspy
from egret.models.unit_commitment import solve_unit_commitment
from egret.parsers.pglib_uc_parser import create_ModelData


class Highs(highspy.Highs):
    """HiGHS's own limit counts wall time, which a busy machine would use up."""

    def run(self):
        def stop_when_late(event):
            if process_time() - began > limit_s:
                event.interrupt()

        self.cbMipInterrupt += stop_when_late
        status = super().run()
        info = self.getInfo()
        found.update(cost=info.objective_function_value, bound=info.mip_dual_bound, gap=info.mip_gap)
        found["capped"] = self.getModelStatus() == highspy.HighsModelStatus.kInterrupt
        return status


path, gap, limit_s, found = sys.argv[1], float(sys.argv[2]), float(sys.argv[3]), {}
highspy.Highs = Highs
began = process_time()
try:
    options = {"mip_rel_gap": gap, "threads": 1}
    solve_unit_commitment(create_ModelData(path), "highs", solver_tee=False, solver_options=options)
except Exception:
    if not found.get("capped"):  # Egret takes an interrupted solve for a failure
        raise
print(json.dumps(found | {"cpu_s": process_time() - began}))
