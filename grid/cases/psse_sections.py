"""The sections of a RAW file.

The format knows a section by its position. powerio knows it only by the optional comment on the 0 that ends the section
before, and drops without a word one that has no such comment.
"""

import re

from grid.errors import InputError

_SECTIONS = (
    "SYSTEM-WIDE, BUS, LOAD, FIXED SHUNT, GENERATOR, BRANCH, SYSTEM SWITCHING DEVICE, TRANSFORMER, AREA, "
    "TWO-TERMINAL DC, VSC DC LINE, IMPEDANCE CORRECTION, MULTI-TERMINAL DC, MULTI-SECTION LINE, ZONE, "
    "INTER-AREA TRANSFER, OWNER, FACTS DEVICE, SWITCHED SHUNT, GNE, INDUCTION MACHINE, SUBSTATION"
)
_HEADER_LINES = 3
_TERMINATOR = re.compile(r"\s*0[\s,]*(/.*|[A-Za-z]{2}.*)?")
_BEGINS = re.compile(r"(?:BEGIN|START OF) (.+?) DATA")
_ENDS = re.compile(r"END OF (.+?) DATA")
_METERED_END = re.compile(r"^(\s*\d+[\s,]+)-")  # a branch's second bus is negative if it is the metered one


def with_named_sections(text: str, revision: int) -> str:
    """The file, with every section announced. One that is cut short is refused."""
    names = [name for name in _SECTIONS.split(", ") if revision >= 34 or name != "SYSTEM SWITCHING DEVICE"]
    lines = text.split("\n")
    records = [at for at, line in enumerate(lines) if not line.lstrip().startswith("@!")][_HEADER_LINES:]
    records = [at for at in records if lines[at].strip()]
    begins_with_a_bus = bool(records and re.match(r"\s*[1-9]", lines[records[0]]))
    section, terminated = names.index("BUS" if begins_with_a_bus else "SYSTEM-WIDE"), False
    for at in records:
        line = lines[at].upper()
        if re.fullmatch(r"\s*Q\s*(/.*)?", line):
            return "\n".join(lines)
        if terminated := bool(_TERMINATOR.fullmatch(line)):
            section = _next_section(line, names, section)
            if section < len(names) and not _BEGINS.search(line):
                lines[at] = f"0 / END OF {names[section - 1]} DATA, BEGIN {names[section]} DATA"
        elif section == names.index("BRANCH"):
            lines[at] = _METERED_END.sub(r"\1", lines[at])
    if not (terminated and section > names.index("SWITCHED SHUNT")):
        where = names[min(section, len(names) - 1)].lower()
        raise InputError(f"it ends in its {where} data, with no Q record; is the file cut short?")
    return "\n".join(lines)


def _next_section(terminator: str, names: list[str], section: int) -> int:
    """A comment that names a section is believed, since some writers leave out the empty ones."""
    for pattern, later in ((_BEGINS, 0), (_ENDS, 1)):
        if (named := pattern.search(terminator)) and named[1] in names:
            return names.index(named[1]) + later
    return section + 1
