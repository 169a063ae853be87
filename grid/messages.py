"""Putting messages together."""

from collections.abc import Iterable


def joined(*clauses: str) -> str:
    """The clauses that are not empty, as one message."""
    return "; ".join(filter(None, clauses))


def listed(names: Iterable[str], most: int | None = None) -> str:
    """Such as "a, b and c", or "a, b and 3 more"."""
    distinct = list(dict.fromkeys(names))
    if most is not None and len(distinct) > most + 1:
        distinct[most:] = [f"{len(distinct) - most} more"]
    return " and ".join(filter(None, [", ".join(distinct[:-1]), *distinct[-1:]]))
