"""The sections of a RAW file.

The format knows a section by its position. powerio knows it only by the optional comment on the 0 that ends the section
before, and drops without a word one that has no such comment.
"""

import re
from collections import defaultdict

from grid.errors import InputError

_SECTIONS = (
    "SYSTEM-WIDE, BUS, LOAD, FIXED SHUNT, GENERATOR, BRANCH, SYSTEM SWITCHING DEVICE, TRANSFORMER, AREA, "
    "TWO-TERMINAL DC, VSC DC LINE, IMPEDANCE CORRECTION, MULTI-TERMINAL DC, MULTI-SECTION LINE, ZONE, "
    "INTER-AREA TRANSFER, OWNER, FACTS DEVICE, SWITCHED SHUNT, GNE, INDUCTION MACHINE, SUBSTATION"
)
# powerio is not given these. One holds the settings of PSS/E's own solvers, and the other the layout within buses.
_WITHHELD = ("SYSTEM-WIDE", "SUBSTATION")
_HEADER_LINES = 3
_FIELD = re.compile(r"""\s*('[^']*'|"[^"]*"|[^\s,/]*)\s*,?""")
_TERMINATOR = re.compile(r"\s*0[\s,]*(/.*|[A-Za-z]{2}.*)?")
_BEGINS = re.compile(r"(?:BEGIN|START OF) (.+?) DATA")
_ENDS = re.compile(r"END OF (.+?) DATA")
_METERED_END = re.compile(r"^(\s*\d+[\s,]+)-")  # a branch's second bus is negative if it is the metered one

Sections = defaultdict[str, list[str]]


def fields_of(record: str) -> list[str]:
    """Commas or spaces part the fields, and a slash begins a comment, except within quotes."""
    fields, position = [], 0
    while (found := _FIELD.match(record, position)) and found.end() > position:
        fields.append(found[1].strip("'\"").strip())
        position = found.end()
    return fields


def split_sections(text: str, revision: int) -> tuple[str, Sections]:
    """The text for powerio, with every section announced, and each section's lines. A file cut short is refused."""
    names = [name for name in _SECTIONS.split(", ") if revision >= 34 or name != "SYSTEM SWITCHING DEVICE"]
    lines, sections = text.split("\n"), Sections(list)
    records = [at for at, line in enumerate(lines) if not line.lstrip().startswith("@!")][_HEADER_LINES:]
    records = [at for at in records if lines[at].strip()]
    begins_with_a_bus = bool(records and re.match(r"\s*[1-9]", lines[records[0]]))
    section, terminated = names.index("BUS" if begins_with_a_bus else "SYSTEM-WIDE"), False
    for at in records:
        line, name = lines[at].upper(), names[min(section, len(names) - 1)]
        if re.fullmatch(r"\s*Q\s*(/.*)?", line):
            return "\n".join(lines), sections
        terminated = bool(_TERMINATOR.fullmatch(line))
        if name == "SUBSTATION" or not terminated:  # the last section has terminators within it
            sections[name].append(lines[at])
            if name == "SUBSTATION" and len(sections[name]) == 1:
                lines[at] = "0 / END OF SUBSTATION DATA"
            elif name in _WITHHELD or (name == "FACTS DEVICE" and fields_of(line)[3:4] == ["0"]):  # out of service
                lines[at] = ""
            elif name == "BRANCH":
                lines[at] = _METERED_END.sub(r"\1", lines[at])
        else:
            section = _next_section(line, names, section)
            if section < len(names) and not _BEGINS.search(line):
                lines[at] = f"0 / END OF {names[section - 1]} DATA, BEGIN {names[section]} DATA"
    if not (terminated and section > names.index("SWITCHED SHUNT")):
        where = names[min(section, len(names) - 1)].lower()
        raise InputError(f"it ends in its {where} data, with no Q record; is the file cut short?")
    return "\n".join(lines), sections


def _next_section(terminator: str, names: list[str], section: int) -> int:
    """A comment that names a section is believed, since some writers leave out the empty ones."""
    for pattern, later in ((_BEGINS, 0), (_ENDS, 1)):
        if (named := pattern.search(terminator)) and named[1] in names:
            return names.index(named[1]) + later
    return section + 1
