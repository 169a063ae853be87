"""How wrong the forecasts turned out to be."""

import numpy as np
import pandas as pd

from scenarios.series import SAME_TIME_H, Series

_COLUMNS = {"load": "load_mw", "wind": "wind_available_mw"}


def error_by_lead(plans: pd.DataFrame, steps: pd.DataFrame, step_h: float) -> list[dict[str, float]]:
    """Bias, mean absolute and root-mean-square error of forecast minus actual system totals, for each lead.

    `plans` has a row for each lead of each plan, from `time_h` to `end_h`. `steps` has the plant's steps, each `step_h`
    long, in order from the start. A lead that passes the last of them has no outcome, and is left out.
    """
    columns = list(_COLUMNS.values())
    if steps.empty:
        return []
    actual = Series(np.arange(len(steps) + 1) * step_h, steps[columns].to_numpy(float))
    plans = plans[plans.end_h <= actual.edges_h[-1] + SAME_TIME_H]
    energy = np.vstack([np.zeros(len(columns)), np.cumsum(actual.values, axis=0) * step_h])
    result = []
    for lead, rows in plans.groupby("lead"):
        length_h = (rows.end_h - rows.time_h).to_numpy()
        entry = {"lead": int(lead), "lead_h": float(lead * length_h.max()), "count": len(rows)}
        for (name, column), total in zip(_COLUMNS.items(), energy.T, strict=True):
            before, after = (np.interp(rows[edge], actual.edges_h, total) for edge in ("time_h", "end_h"))
            error = (rows[column].to_numpy() - (after - before) / length_h).round(6)
            entry[f"{name}_bias_mw"] = float(error.mean())
            entry[f"{name}_mae_mw"] = float(abs(error).mean())
            entry[f"{name}_rmse_mw"] = float(np.sqrt((error**2).mean()))
        result.append(entry)
    return result
