"""One series, written in random layouts, zones, units and formats, is read as itself or refused."""

import csv
import random

import openpyxl
import pandas as pd
import pytest

from grid.errors import InputError
from tests.scenarios.helpers import system_load, world_of
from tests.scenarios.tables.helpers import HOUR, period, utc

ZONES = {
    "Europe/Warsaw": ("2022-03-26", "2022-10-29"),
    "Europe/London": ("2022-03-26", "2022-10-29"),
    "America/Denver": ("2022-03-12", "2022-11-05"),
    "Australia/Adelaide": ("2022-10-01", "2022-04-02"),
    "Asia/Kolkata": (),
    "UTC": (),
}
DATES = ("%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%Y", "%d-%b-%Y", "%Y/%m/%d", "%b %d, %Y", "%Y%m%d", "%d/%m/%y")
CLOCKS = ("%H:%M", "%H:%M:%S", "%I:%M %p", "%H:%M:%S.000")
MW_PER_UNIT = {"MW": 1, "kW": 1e-3, "GW": 1e3}
CASES, SEEDS = 40, 10


def time_columns(rng, starts, row):
    """Cells by header, in one of the ways in which tables give the time."""
    date, clock, minutes = rng.choice(DATES), rng.choice(CLOCKS), row // pd.Timedelta(minutes=1)
    full, ends, wall_ends = f"{date} {clock}", starts + row, starts.tz_localize(None) + row
    name, day = rng.choice(["time", "Timestamp", "Zeitpunkt", "x"]), rng.choice(["Date", "Trading Day", "Päivä"])
    days = {day: starts.strftime(date)}
    ways = [
        {name: starts.strftime(full)},
        {name: starts.strftime(full + rng.choice(["%z", " %Z", " (%Z)"]))},
        {name: starts.strftime(full), "Time Zone": starts.strftime("%Z")},
        {f"{name} (UTC)": utc(starts).strftime(full)},
        {"local": starts.strftime(full), "interval_start_utc": utc(starts).strftime(full)},
        {name: [int(start.timestamp()) for start in starts]},
        {"Interval Ending": rng.choice([ends, wall_ends]).strftime(full)},
        {"From": starts.strftime(full), "To": rng.choice([ends, wall_ends]).strftime(full)},
        {name: starts.strftime(full) + " - " + rng.choice([ends, wall_ends]).strftime(full)},
        days | {name: starts.strftime(clock)},
        days | {name: starts.strftime("%H:%M") + rng.choice(["-", " - ", "–"]) + wall_ends.strftime("%H:%M")},
        days | {rng.choice(["Period", "SETTLEMENT_PERIOD", "Jakso"]): [period(start, minutes) for start in starts]},
        {"Year": starts.year, "Month": starts.month, "Day": starts.day, "Hour": starts.hour, "Minute": starts.minute},
    ]
    if minutes == 60:
        ways += [days | {rng.choice(["Hour Ending", "HE", "Hour", "Tunti"]): starts.hour + 1}] * 2
        ways += [days | {rng.choice(["Hour", "Hour Beginning"]): starts.hour}]
    return {header: list(cells) for header, cells in rng.choice(ways).items()}


def random_rows(rng, starts, row, mw):
    """The table's rows with its header first, and the options that it needs."""
    columns, options = time_columns(rng, starts, row), {}
    unit, per_row = rng.choice(list(MW_PER_UNIT)), rng.random() < 0.4
    values = [round(value / MW_PER_UNIT[unit] * (row / HOUR if per_row else 1), 9) for value in mw]
    unit += "h" * per_row
    header = rng.choice([f"Load ({unit})", f"load_{unit.lower()}", f"Net [{unit}] actual", f"{unit} demand", "Load"])
    rows, headers = [list(cells) for cells in zip(*columns.values(), values, strict=True)], [*columns, header]
    units = [[""] * len(columns) + [unit]] if header == "Load" and rng.random() < 0.5 else []
    if header == "Load" and not units:
        options["unit"] = unit
    if (shape := rng.choice(["one", "wide", "long"])) == "wide":
        rows, headers, options["columns"] = [[*cells, 7.5] for cells in rows], [*headers, "Price"], header
    elif shape == "long":
        north, south = [[*cells, "North"] for cells in rows], [[*cells[:-1], 7.5, "South"] for cells in rows]
        rows = rng.choice([north + south, [cells for pair in zip(south, north, strict=True) for cells in pair]])
        headers, options["columns"] = [*headers, rng.choice(["Zone", "Name", "Gebiet"])], "North"
    if (order := rng.random()) < 0.1:
        rng.shuffle(rows)
    return [headers, *units, *(rows[::-1] if order > 0.8 else rows)], options


def write(rng, path, rows):
    kind, title = rng.choice(["csv"] * 4 + ["xlsx", "parquet"]), rng.choice([[], [["Hourly report"], []]])
    if kind == "parquet" and rows[1][0] != "":
        pd.DataFrame(rows[1:], columns=rows[0]).to_parquet(path)
    elif kind == "xlsx":
        book = openpyxl.Workbook()
        for cells in title + rows:
            book.active.append(cells)
        book.save(path)
    else:
        delimiter, grouping = rng.choice(",;\t|"), rng.choice(["", ","])
        marks = str.maketrans(",.", ".," if rng.random() < 0.4 else ",.")
        with path.open("w", encoding=rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]), newline="") as file:
            csv.writer(file, delimiter=delimiter).writerows(
                [f"{cell:{grouping}}".translate(marks) if isinstance(cell, float) else cell for cell in cells]
                for cells in title + rows
            )


@pytest.mark.parametrize("seed", range(SEEDS))
def test_a_series_is_read_as_itself_or_refused(tmp_path, seed):
    read = 0
    for case in range(CASES):
        rng, zone = random.Random(f"{seed} {case}"), list(ZONES)[case % len(ZONES)]
        day = pd.Timestamp(rng.choice(["2022-02-03", "2022-07-19", *ZONES[zone]]))
        row = pd.Timedelta(minutes=rng.choice([60, 60, 30, 15]))
        starts = pd.date_range(day, day + pd.Timedelta(days=2), freq=row, tz=zone, inclusive="left")
        mw = [rng.randrange(150_00, 400_00) / 100 for _ in starts]
        rows, options = random_rows(rng, starts, row, mw)
        write(rng, path := tmp_path / f"{case}.data", rows)
        time = {"start": f"{day.date()} 20:00", "zone": zone, "duration_h": 24, "step_min": 60}
        first = 20 * HOUR // row
        if rng.random() < 0.3:  # The run then begins with the table, on whichever clock that has.
            time, first = {"duration_h": 40, "step_min": 60}, 0
        try:
            world = world_of(load={"profile": {"file": path, **options}}, time=time)
        except InputError:
            continue
        count = time["duration_h"] * HOUR // row
        edges_h = [at * row / HOUR for at in range(count + 1)]
        assert system_load(world, edges_h) == pytest.approx(mw[first : first + count]), (case, rows[:3])
        read += 1
    assert read >= 0.7 * CASES  # a reader that refused everything would pass the rest
