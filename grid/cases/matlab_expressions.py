"""The value of a MATLAB expression: arithmetic on numbers, lists, ranges and parts of tables.

The text is respelt so that Python's parser can read it, and the tree is walked here. Nothing is executed.
"""

import ast
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from grid.arrays import Floats

_MOST_VALUES = 10_000_000
_FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "acos": np.arccos, "abs": np.abs}
_ELEMENTWISE = {ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power}
# MATLAB's matrix operators take the Python ones of the same precedence that are left over.
_SPELLINGS = {".*": "*", "./": "/", ".^": "**", "*": "@", "/": "//", "^": "**"}
_JOINS = {"_row": np.hstack, "_rows": np.vstack}
_FAILURES = (SyntaxError, ValueError, LookupError, TypeError, OverflowError, RecursionError, MemoryError)


class Unsupported(Exception):
    """Text that is neither data nor simple arithmetic."""


@dataclass(frozen=True)
class Scope:
    """As in MATLAB, every value is a matrix."""

    table: Callable[[str], Floats]  # a field of mpc
    variables: Mapping[str, Any]

    def evaluate(self, expression: str) -> Floats:
        try:
            with np.errstate(all="ignore"):
                return self._value(_as_python(f"({expression})"))
        except _FAILURES:
            raise Unsupported(expression) from None

    def assign(self, name: str, index: str, value: Floats) -> None:
        """Change the cells of a table that `index`, such as `(:, 3:4)`, picks."""
        try:
            picked = _as_python(index)
            assert isinstance(picked, ast.Subscript)
            cells = self._cells(name, picked.slice)
            shape = self.table(name)[cells].shape
            # A list fills a row or a column whichever way it is written.
            is_list = 1 in shape and value.size == max(shape)
            self.table(name)[cells] = value.reshape(shape) if is_list else value
        except (*_FAILURES, AssertionError):
            raise Unsupported(index) from None

    def _value(self, node: ast.expr) -> Floats:
        match node:
            case ast.Constant(value=int() | float() as number):
                return np.array([[number]], float)
            case ast.Name(id=name):
                return np.atleast_2d(self.variables[name])
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return self._value(operand) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(left=left, op=operator, right=right):
                return _operate(operator, self._value(left), self._value(right))
            case ast.Slice(lower=ast.expr() as first, upper=ast.expr() as second, step=third):
                return _range(*(self._value(part).item() for part in (first, second, third) if part is not None))
            case ast.Attribute(value=ast.Name(id="mpc"), attr=name):
                return self.table(name).copy()
            case ast.Subscript(value=ast.Attribute(value=ast.Name(id="mpc"), attr=name), slice=index):
                return self.table(name)[self._cells(name, index)]
            case ast.Subscript(value=ast.Name(id="_group"), slice=inner):
                return self._value(inner)
            case ast.Subscript(value=ast.Name(id="_row" | "_rows" as join), slice=inner):
                parts = [self._value(part) for part in (inner.elts if isinstance(inner, ast.Tuple) else [inner])]
                _refuse_huge(sum(part.size for part in parts))
                return _JOINS[join](parts)
            case ast.Subscript(value=ast.Name(id=name), slice=argument):
                return _FUNCTIONS[name](self._value(argument))
        raise ValueError(node)

    def _cells(self, name: str, index: ast.expr) -> Any:
        if not isinstance(index, ast.Tuple):
            raise ValueError(index)
        positions = []
        for part, size in zip(index.elts, self.table(name).shape, strict=True):
            every = np.arange(1, size + 1)
            if isinstance(part, ast.Slice) and part.lower is part.upper is part.step is None:
                numbers = every
            else:
                numbers = replace(self, variables={**self.variables, "end": size})._value(part).ravel()
            if not np.isin(numbers, every).all() or len(numbers) > size:
                raise ValueError(part)
            positions.append(numbers.astype(int) - 1)
        return np.ix_(*positions)


def _refuse_huge(count: float) -> None:
    if not count <= _MOST_VALUES:
        raise OverflowError(count)


def _range(*parts: float) -> Floats:
    """MATLAB's first:last or first:step:last, which includes its end."""
    first, step, last = parts if len(parts) == 3 else (parts[0], 1.0, parts[1])
    count = np.floor(np.divide(last - first, step) + 1e-10) + 1
    _refuse_huge(count)
    return first + step * np.arange(count)[None]


def _operate(operator: ast.operator, left: Floats, right: Floats) -> Floats:
    if isinstance(operator, ast.MatMult) and left.size > 1 and right.size > 1:
        _refuse_huge(len(left) * right.shape[1])
        return left @ right
    if isinstance(operator, ast.MatMult):
        return left * right
    if isinstance(operator, ast.FloorDiv):
        return left / right.item()
    _refuse_huge(np.broadcast(left, right).size)
    return _ELEMENTWISE[type(operator)](left, right)


def _as_python(expression: str) -> ast.expr:
    """Every bracket becomes a subscript, because only there does Python allow `a:b`."""

    def joined(found: re.Match[str]) -> str:
        # In a list, a space parts two values, also before a sign: [1 -2] has two, and [1 - 2] has one.
        rows = re.sub(r"(?<=[\w.)]) (?=[-+]?(?:[\w(]|\.\d))", ",", found[1]).strip("; ").split(";")
        return "_rows(" + ",".join(f"_row({row})" for row in rows) + ")"

    text, lists = " ".join(re.sub(r"\s*[;\n][;\s]*", ";", expression).split()), 1
    while lists:
        text, lists = re.subn(r"\[([^][]*)\]", joined, text)
    text = re.sub(r"\.?[*/^]", lambda found: _SPELLINGS[found[0]], text)
    text = re.sub(r"(\w?) ?\(", lambda found: f"{found[1] or '_group'}[", text).replace(")", "]")
    return ast.parse(text, mode="eval").body
