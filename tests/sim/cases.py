"""Writes small MATPOWER cases, on a base of 100 MVA."""


def write_case(folder, buses, generators, branches=(), dc_lines=()):
    """The path of a new case file.

    Buses are (Pd, Qd, Bs), numbered from 1; generators (bus, Pmin, Pmax, Qmax, $/MWh); branches (from, to, x, rating,
    shift); and DC lines (from, to, Pmin, Pmax, Qmax, loss factor).
    """
    idle = "1 2 0 0.01 0 0 0 0 0 0 0 -360 360"  # a case needs a branch
    tables = {
        "bus": [
            f"{n} {3 if n == 1 else 1} {p} {q} 0 {b} 1 1 0 230 1 1.05 0.95" for n, (p, q, b) in enumerate(buses, 1)
        ],
        "gen": [f"{bus} 0 0 {q} {-q} 1 100 1 {most} {least}" + " 0" * 11 for bus, least, most, q, _ in generators],
        "branch": [f"{f} {t} 0 {x} 0 {mva} 0 0 1 {shift} 1 -360 360" for f, t, x, mva, shift in branches] or [idle],
        "gencost": [f"2 0 0 2 {price} 0" for *_, price in generators],
        "dcline": [f"{f} {t} 1 0 0 0 0 1 1 {lo} {hi} {-q} {q} {-q} {q} 0 {loss}" for f, t, lo, hi, q, loss in dc_lines],
    }
    body = "".join(f"mpc.{name} = [\n" + ";\n".join(rows) + ";\n];\n" for name, rows in tables.items() if rows)
    path = folder / "made.m"
    path.write_text(f"function mpc = made\nmpc.version = '2';\nmpc.baseMVA = 100;\n{body}")
    return str(path)
