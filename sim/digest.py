"""A run's summary in a few plain lines, for the console."""

from grid.messages import counted, duration
from sim.output.folder import Summary
from sim.recording.wording import WARNING


def digest(summary: Summary) -> list[tuple[str, str]]:
    """(topic, text) pairs. The texts may hold users' names, and are not markup."""
    lines = [
        ("Warning" if note.startswith(WARNING) else "Note", note.removeprefix(WARNING)) for note in summary["notes"]
    ]
    if summary["cost"] is not None:
        lines += _operation(summary)
    if summary.get("objective") is not None:
        lines.append(("Objective", f"${summary['objective']:,.2f}"))
    if summary.get("lower_bound") is not None:
        gap = "" if summary["gap"] is None else f", a gap of {100 * summary['gap']:.3f}%"
        lines.append(("Lower bound", f"${summary['lower_bound']:,.2f}{gap}"))
    if summary.get("violation_bound") is not None and summary["command"] == "solve":
        rate = summary.get("violation_rate")
        lines.append(
            (
                "Scenarios",
                f"{summary['support_scenarios']} of {summary['scenarios']} support the solution; "
                f"violation bound {summary['violation_bound']:.2%}"
                + ("" if rate is None else f", measured {rate:.2%}"),
            )
        )
    lines += _settlement(summary) + _security(summary)
    if summary["command"] == "run":
        work = f"{counted(summary['solves'], 'solve')}, median {summary['median_solve_s']:.3g} s"
        work += f", longest {summary['longest_solve_s']:.3g} s"
    else:
        work = f"{counted(summary['iterations'], 'iteration')} in {summary['timings']['total_s']:.3g} s"
    return [*lines, ("Time", f"{work}; {summary['wall_s']:.1f} s in all")]


def _operation(summary: Summary) -> list[tuple[str, str]]:
    lines = [("Generation cost", f"${summary['cost']:,.2f} for {duration(summary['steps'] * summary['step_h'])}")]
    for topic, name in (("Unserved load", "unserved"), ("Surplus", "surplus")):
        if summary[f"{name}_mwh"] >= 5e-4:
            lines.append((topic, f"{summary[f'{name}_mwh']:,.3f} MWh, costing ${summary[f'{name}_cost']:,.2f} more"))
    if available := summary["wind_available_mwh"]:
        curtailed = summary["wind_curtailed_mwh"]
        solar = summary.get("solar_available_mwh") or 0
        sites = "Wind" if not solar else "Solar" if solar > available - 1e-6 else "Wind and solar"
        lines.append((f"{sites} curtailed", f"{curtailed:,.1f} of {available:,.1f} MWh ({curtailed / available:.1%})"))
    if capacity := summary["storage_capacity_mwh"]:
        discharged = summary["storage_discharged_mwh"]
        ends = f"from {summary['initial_energy_mwh']:,.1f} to {summary['final_energy_mwh']:,.1f} MWh"
        lines.append(("Storage cycled", f"{discharged:,.1f} MWh ({discharged / capacity:.2f} cycles); stored {ends}"))
    if "commitments" in summary or summary["method"] == "milp":
        lines.append(("Commitment", _commitment(summary)))
    if "shunt_switchings" in summary:
        lines.append(("Shunts switched", f"{summary['shunt_switchings']} times"))
    return [*lines, ("Worst violation", _violations(summary)), *_trips(summary)]


def _commitment(summary: Summary) -> str:
    text = f"starts and stops cost ${summary['startup_cost'] + summary['shutdown_cost']:,.2f}"
    if summary.get("commitment_gap") is not None:
        text += f"; the gap was at most {summary['commitment_gap']:.2%}"
    if summary.get("ac_added_unit_h"):
        text += f"; the AC check added {summary['ac_added_unit_h']:g} unit-hours for ${summary['ac_added_cost']:,.2f}"
    return text


def _trips(summary: Summary) -> list[tuple[str, str]]:
    if summary.get("worst_trip_min_vm_pu") is None:
        return []
    text = f"voltages of {summary['worst_trip_min_vm_pu']:.3f} to {summary['worst_trip_max_vm_pu']:.3f} p.u."
    if loading := summary["worst_trip_loading_pct"]:
        text = f"loading of up to {loading:.1f}% and {text}"
    if collapsed := summary["collapsed_trips"]:
        text += f"; the voltage would collapse after {collapsed} of {counted(summary['trips'], 'trip')}"
    return [("Just after trips", text)]


def _settlement(summary: Summary) -> list[tuple[str, str]]:
    def dollars(value: float) -> str:
        return f"{'−' * (round(value, 2) < 0)}${abs(value):,.2f}"

    lines = [] if summary.get("emissions_t") is None else [("Emissions", f"{summary['emissions_t']:,.1f} t")]
    if summary.get("load_payment") is None:
        return lines
    paid, rent = (dollars(summary[key]) for key in ("load_payment", "congestion_rent"))
    lines.append(("Load pays", f"{paid}, of which {rent} is congestion rent"))
    if summary["storage_capacity_mwh"]:
        earned = dollars(summary["storage_profit"] - summary["missing_energy_value"])
        capital = summary.get("capital_charge")
        against = "" if capital is None else f", against a capital charge of {dollars(capital)}"
        lines.append(("Storage earns", f"{earned} at its buses' prices{against}"))
    return lines


def _security(summary: Summary) -> list[tuple[str, str]]:
    lines = []
    if (reserve_mw := summary.get("mean_reserve_mw", summary.get("reserve_mw"))) is not None:
        lines.append(("Reserve", f"{reserve_mw:,.1f} MW for ${summary['reserve_cost']:,.2f}"))
    if summary.get("secured_outages") is not None:
        lines.append(("Outages", f"{summary['secured_outages']} secured"))
    for topic, key in (("Islanding", "islanding_outages"), ("Not securable", "unsecured_outages")):
        if summary.get(key):
            lines.append((topic, "; ".join(summary[key])))
    return lines


def _violations(summary: Summary) -> str:
    if not summary["violation_steps"]:
        return "none"
    worst = []
    if overload := summary["worst_overload_mva"]:
        worst.append(f"overload of {overload:,.2f} MVA (highest loading {summary['worst_loading_pct']:.1f}%)")
    if voltage := summary["worst_voltage_violation_pu"]:
        worst.append(f"voltage {voltage:.4f} p.u. outside its limits")
    return (
        f"{'; '.join(worst) or 'an angle or ramp limit'}; some limit was broken for {duration(summary['violation_h'])}"
    )
