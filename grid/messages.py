"""Putting messages together."""

from collections.abc import Iterable
from difflib import get_close_matches


def joined(*clauses: str) -> str:
    """The clauses that are not empty, as one message."""
    return "; ".join(filter(None, clauses))


def listed(names: Iterable[str], most: int | None = None) -> str:
    """Such as "a, b and c", or "a, b and 3 more"."""
    distinct = list(dict.fromkeys(names))
    if most is not None and len(distinct) > most + 1:
        distinct[most:] = [f"{len(distinct) - most} more"]
    return " and ".join(filter(None, [", ".join(distinct[:-1]), *distinct[-1:]]))


def counted(count: int, noun: str) -> str:
    """Such as "1 unit" or "3,012 buses"."""
    return f"{count:,} {noun}" + ("" if count == 1 else "es" if noun.endswith(("s", "ch")) else "s")


def duration(hours: float) -> str:
    """Such as "40 min", "24 h" or "1 h 10 min"."""
    minutes, seconds = divmod(round(3600 * hours), 60)
    parts = zip((*divmod(minutes, 60), seconds), ("h", "min", "s"), strict=True)
    return " ".join(f"{count:,} {unit}" for count, unit in parts if count) or "0 h"


def suggestion(word: object, known: Iterable[object]) -> str:
    """A sentence that names the nearest known word, or lists them."""
    names = [str(name) for name in known]
    text = str(word).lower()[:100]
    lowered = {name.lower(): name for name in names}
    nearest = get_close_matches(text, lowered, n=1, cutoff=0.7) or [n for n in lowered if n.startswith(f"{text}_")]
    if nearest:
        return f"Did you mean {lowered[nearest[0]]}?"
    return "Known: " + (", ".join(names[:25]) or "none") + (", …" if len(names) > 25 else ".")
