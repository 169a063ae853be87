"""The data of a MATPOWER file: its tables, and the arithmetic with which some files convert their units.

Nothing is executed. Statements are matched against the few forms below, and any other is refused.
"""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from grid.arrays import Floats
from grid.cases.matlab_expressions import Scope, Unsupported
from grid.errors import InputError

_COLUMN_NAMES = (
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 "
    "RAMP_30 RAMP_Q APF",
    "MODEL STARTUP SHUTDOWN NCOST COST",
    "PQ PV REF NONE",
    "PW_LINEAR POLYNOMIAL",
)
_CONSTANTS = {name: float(at) for names in _COLUMN_NAMES for at, name in enumerate(names.split(), 1)}
_CONSTANTS |= {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "true": 1.0, "false": 0.0}

_COMMENT = re.compile(
    r"""^[ \t]*%\{[ \t]*\n(?s:.*?)^[ \t]*%\}|(?<![\w\])])'(?:[^'\n]|'')*'|"[^"\n]*"|\.\.\..*\n|[%#].*""", re.M
)
_STATEMENT = re.compile(
    r"[\s;,\f]*((?:[^\[{(;,\n]++|\[[^\]]*+\]|\{[^}]*+\}|\((?:[^()]++|\((?:[^()]++|\([^()]*+\))*+\))*+\))++)"
)
_LITERAL = re.compile(r"mpc\.([\w.]+)\s*=\s*([\[{'])(.*)[\]}']", re.S)
_ASSIGNMENT = re.compile(r"(mpc\.)?(\w+)\s*(\(.*?\))?\s*=(?!=)(.+)", re.S)
_DECLARATION = re.compile(r"\[[\w\s,~]*\]\s*=\s*idx_\w+|define_constants|end|endfunction|return")
_PLAIN_NUMBERS = re.compile(r"(?:[\d\s.;,]++|(?<=\d|\.)[eE][-+]?|(?<![\d.])[-+]|[Ii]nf|NaN)*+")
_QUOTED = re.compile(r"'(\d+)'")
_CONTINUED = "\f"  # stands for a line end that `...` hides, so that lines can still be counted


@dataclass
class CaseData:
    """A table stays text until arithmetic needs its numbers."""

    tables: dict[str, str | Floats] = field(default_factory=dict)
    texts: dict[str, list[list[str]]] = field(default_factory=dict)  # tables of names
    converted: list[str] = field(default_factory=list)  # the tables that statements changed
    variables: dict[str, Any] = field(default_factory=lambda: dict(_CONSTANTS))

    def numbers(self, name: str) -> Floats:
        """Short rows are padded with zeros."""
        table = self.tables[name]
        if not isinstance(table, str):
            return table
        rows = [cells for row in re.split(r"[;\n]", table) if (cells := row.replace(",", " ").split())]
        values = np.zeros((len(rows), max(map(len, rows), default=0)))
        for at, cells in enumerate(rows):
            try:
                values[at, : len(cells)] = [self._cell(cell) for cell in cells]
            except Unsupported as cell:
                raise InputError(f"row {at + 1} of mpc.{name} has {str(cell)[:40]!r}, which is not a number") from None
            if len(cells) != len(rows[0]) and "cost" not in name:
                raise InputError(
                    f"row {at + 1} of mpc.{name} has {len(cells)} values, and the first has {len(rows[0])}"
                )
        self.tables[name] = values
        return values

    def text(self, name: str) -> str:
        """The table as plain numbers."""
        table = self.tables[name]
        if isinstance(table, str) and _PLAIN_NUMBERS.fullmatch(table):
            rows = [row.split() for row in re.split(r"[;\n]", table.replace(",", " "))]
            if len({len(row) for row in rows} - {0}) <= 1:
                return "".join(" ".join(row) + ";\n" for row in rows if row)
        return "".join(" ".join(f"{value:.17g}" for value in row) + ";\n" for row in self.numbers(name).tolist())

    def _cell(self, cell: str) -> float:
        try:
            return float(cell)
        except ValueError:
            return self.scalar(cell)

    @property
    def scope(self) -> Scope:
        return Scope(self.numbers, self.variables)

    def scalar(self, expression: str) -> float:
        value = self.scope.evaluate(expression)
        if value.size != 1:
            raise Unsupported(expression)
        return float(value.item())

    def assign(self, name: str, index: str | None, expression: str) -> None:
        value = self.scope.evaluate(expression)
        if index is None:
            self.tables[name] = np.array(value, float)
            return
        self.scope.assign(name, index, value)
        self.converted.append(name)


def _without_comments(text: str) -> tuple[str, list[str]]:
    """Quoted texts may hold brackets, so each is set aside, and its position among them stands in its quotes."""
    quoted: list[str] = []

    def blank(found: re.Match[str]) -> str:
        if found[0][0] in "'\"":
            quoted.append(found[0][1:-1].replace("''", "'").strip())
            return f"'{len(quoted) - 1}'"
        return _CONTINUED if found[0].startswith("...") else "\n" * found[0].count("\n")

    return _COMMENT.sub(blank, text), quoted


def _apply(statement: str, data: CaseData, quoted: list[str]) -> None:
    if literal := _LITERAL.fullmatch(statement):
        if literal[2] == "[" and "'" not in literal[3]:
            data.tables[literal[1]] = literal[3]
        elif literal[2] != "'":
            rows = (_QUOTED.findall(row) for row in re.split(r"[;\n]", literal[3]))
            data.texts[literal[1]] = [[quoted[int(at)] for at in row] for row in rows if row]
    elif _DECLARATION.fullmatch(statement):
        pass
    elif (assignment := _ASSIGNMENT.fullmatch(statement)) and assignment[1]:
        data.assign(assignment[2], assignment[3], assignment[4])
    elif assignment and not assignment[3] and assignment[2] != "mpc":
        data.variables[assignment[2]] = data.scope.evaluate(assignment[4])
    else:
        raise Unsupported(statement)


def read_case_data(text: str) -> CaseData:
    text, quoted = _without_comments(text)
    if header := re.match(r"\s*function\s+\[?\s*(\w+)\s*\]?\s*=.*", text):
        body = text[header.end() :]
        text = "\n" * header[0].count("\n") + (
            body if header[1] == "mpc" else re.sub(rf"\b{header[1]}\.", "mpc.", body)
        )
    data, position, skipped_blocks = CaseData(), 0, 0
    while found := _STATEMENT.match(text, position):
        statement, position = found[1].strip(), found.end()
        try:
            if text[position : position + 1] in ("[", "{", "("):
                raise Unsupported(statement)
            if statement == "return" and not skipped_blocks:
                break
            if skipped_blocks:
                if statement.startswith("else") and skipped_blocks == 1:
                    raise Unsupported(statement)
                skipped_blocks += bool(re.match(r"(if|for|while|switch|try)\b", statement)) - (statement == "end")
            elif re.match(r"if\b", statement):
                skipped_blocks = int(data.scalar(statement[2:]) == 0)
            elif statement:
                _apply(statement, data, quoted)
        except Unsupported:
            line = 1 + sum(text.count(end, 0, found.start(1)) for end in ("\n", _CONTINUED))
            written = _QUOTED.sub(lambda at: repr(quoted[int(at[1])]), text[found.start(1) : position + 1])
            shown = " ".join(written.split())[:70]
            if text[position : position + 1] in ("[", "{", "("):
                raise InputError(
                    f"line {line}: the bracket in `{shown}` is never closed; is the file cut short?"
                ) from None
            remedy = "Write the case as plain data, with savecase in MATPOWER"
            raise InputError(f"line {line}: `{shown}` is code, and a case file is never run. {remedy}") from None
    if text[position:].strip(";, \t\n\f") and not (found and found[1].strip() == "return"):
        raise InputError("it ends in a bracket that is never closed; is the file cut short?")
    return data
