"""The docstrings below the fields of a class, which Python itself does not keep."""

import ast
import inspect
from itertools import pairwise

from pydantic import BaseModel


def described_fields(owner):
    """By name, and with those inherited. pydantic could collect them, but would then read the source at every start."""
    body = [
        line
        for kind in reversed(owner.__mro__)
        if vars(kind).get("__annotations__") and kind is not BaseModel
        for line in ast.parse(inspect.getsource(kind)).body[0].body
    ]
    return {
        line.target.id: " ".join(below.value.value.split())
        for line, below in pairwise(body)
        if isinstance(line, ast.AnnAssign) and isinstance(below, ast.Expr)
    }
