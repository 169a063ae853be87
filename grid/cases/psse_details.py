"""What powerio's records of a RAW file lack: names, switches' further ratings, coordinates and shunts' blocks."""

from grid.cases.psse_sections import Sections, fields_of
from grid.cases.records import Record, Records
from grid.errors import InputError

_SUBSTATION_PARTS = 3  # nodes, switches and terminals, each of which ends with a 0


def add_details(records: Records, document: Record, sections: Sections, revision: int) -> None:
    """`document` is powerio's full one."""
    names = {bus["id"]: bus.get("name") or "" for bus in document["buses"]}
    for bus in records.buses:
        bus["name"] = names.get(bus["id"], bus.get("name"))
    for generator, line in zip(records.generators, sections["GENERATOR"], strict=False):
        # PSS/E knows a machine by its bus and its identifier there.
        generator["name"] = f"{names.get(generator['bus']) or generator['bus']} {_field(fields_of(line), 1, '1')}"
    for branch, switch in zip(records.branches[len(document["branches"]) :], document["switches"], strict=False):
        extras = switch.get("extras") or {}
        branch.update(name=extras.get("psse_name"), rate_b=extras.get("psse_rate2"), rate_c=extras.get("psse_rate3"))
    for section, read in (("SWITCHED SHUNT", _add_switched_shunts), ("SUBSTATION", _add_substations)):
        try:
            read(records, [fields_of(line) for line in sections[section]], revision)
        except ValueError as error:
            raise InputError(f"its {section.lower()} data cannot be read ({error}); export the file again") from None


def _field(fields: list[str], at: int, default: str = "0") -> str:
    """A field that is left out takes its default."""
    return fields[at] if at < len(fields) and fields[at] else default


def _add_switched_shunts(records: Records, rows: list[list[str]], revision: int) -> None:
    """Revision 35 adds an identifier and a regulated node to the record, and a status to each block."""
    status, initial, width = (4, 11, 3) if revision >= 35 else (3, 9, 2)
    for row in rows:
        blocks = []
        for end in range(initial + width, initial + 9 * width, width):
            steps, step_mvar = int(float(_field(row, end - 1))), float(_field(row, end))
            if not (steps and step_mvar):
                break
            if width == 2 or float(_field(row, end - 2, "1")):
                blocks.append((steps, step_mvar))
        if blocks and float(_field(row, status, "1")):
            shunt = {"bus": int(float(row[0])), "initial_mvar": float(_field(row, initial)), "blocks": blocks}
            records.switched_shunts.append(shunt)


def _add_substations(records: Records, rows: list[list[str]], revision: int) -> None:
    """Each is one record with its place, then its nodes, its switches and its terminals."""
    buses, part, opened, place = {bus["id"]: bus for bus in records.buses}, 0, 0, (0.0, 0.0)
    for row in rows:
        if _field(row, 0) == "0":
            part = (part + 1) % (_SUBSTATION_PARTS + 1) if part else 0
        elif part == 0:
            part, place = 1, (float(_field(row, 3)), float(_field(row, 2)))
        elif part == 1 and any(place) and (number := int(_field(row, 2))) in buses:
            buses[number]["coordinates"] = place
        elif part == 2:
            opened += float(_field(row, 5, "1")) == 0
    if opened:
        records.notes.append(
            f"{opened} switches within substations are open. They are left out: the bus and branch data say what is "
            "connected."
        )
