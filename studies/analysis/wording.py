"""Numbers and settings as a reader would write them."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

from studies.analysis.statistics import CONFIDENCE, Estimate

HORIZON = "controller.horizon_h"
GAMMA = "controller.gamma"
CASE = "case"
MISSING = "–"

KNOWN_KEYS = {  # key: (name, unit)
    HORIZON: ("horizon", "h"),
    GAMMA: ("γ", "$ per (100 MWh)²"),
    "security.scenarios.count": ("scenarios", ""),
    "time.step_min": ("step", "min"),
}
_COST_NAMES = {
    "cost": "Generation",
    "unserved_cost": "Unserved load",
    "cycling_cost": "Storage wear",
    "renewable_cost": "Wind and solar offers",
    "flexibility_cost": "Flexible demand",
    "startup_cost": "Start-ups",
    "shutdown_cost": "Shut-downs",
}
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def number(value: float) -> str:
    """Whole from 100 up, and three significant figures below."""
    if not math.isfinite(value):
        return MISSING
    return (f"{value:,.0f}" if abs(value) >= 100 else f"{round(value, 4) + 0:.3g}").replace("-", "−")


def fixed(value: float, decimals: int, sign: str = "") -> str:
    """To so many decimals. With `sign` as "+", a value above zero shows its sign too."""
    value = round(value, decimals) + 0
    return f"{value:{sign * bool(value)},.{decimals}f}".replace("-", "−") if math.isfinite(value) else MISSING


def with_margins(means: Sequence[float], margins: Sequence[float]) -> list[str]:
    """A table's column of "mean ± margin", all to the same decimals."""
    largest = max((abs(mean) for mean in means if math.isfinite(mean)), default=0)
    decimals = min(max(2 - math.floor(math.log10(largest / 2 or 1)), 0), 4)
    return [
        fixed(mean, decimals) + (f" ± {fixed(margin, decimals)}" if round(margin, decimals) > 0 else "")
        for mean, margin in zip(means, margins, strict=True)
    ]


def column(values: Any, decimals: int | None = None) -> list[str]:
    """A table's figures, all to the same decimals: by default, those that give the largest three digits."""
    if decimals is None:
        return with_margins(values, [0] * len(values))
    return [fixed(value, decimals) for value in values]


def cost_name(item: str) -> str:
    """Of one of the cost items."""
    return _COST_NAMES.get(item) or item.removesuffix("_cost").replace("_", " ").capitalize()


def dollars(value: float) -> str:
    if not math.isfinite(value):
        return MISSING
    size = f"{abs(value):,.0f}" if abs(value) >= 10 else f"{abs(value):.2f}"
    return f"−${size}" if value <= -0.005 else f"${size}"


def percent(value: float, decimals: int = 2) -> str:
    return f"{round(value, decimals) + 0:.{decimals}f}%".replace("-", "−") if math.isfinite(value) else MISSING


def interval(figure: Estimate) -> str:
    """Empty if there is no interval, or if every seed gave the same."""
    if not figure.high - figure.low > 0.005:
        return ""
    doubt = ": not significant" * figure.may_be_zero
    return f" ({CONFIDENCE:.0%} interval {dollars(figure.low)} to {dollars(figure.high)}{doubt})"


def plain(value: Any) -> str:
    """A setting's value as text that tells it from any other."""
    if is_number(value):
        return f"{value:.12g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def level(key: str, value: Any) -> str:
    """A varied key's value, short enough for an axis."""
    text = plain(value)
    if key == GAMMA and text.startswith("100") and text.rstrip("0") == "1":
        return "10" + str(len(text) - 1).translate(_SUPERSCRIPTS)
    return text


def setting(key: str, value: Any) -> str:
    """Such as "horizon 4 h" or "γ 10⁴"."""
    if key == CASE:
        return str(value)
    name, unit = KNOWN_KEYS.get(key, (key, ""))
    return f"{name} {level(key, value)}" + (f" {unit}" if unit and key != GAMMA else "")


def settings(values: Mapping[str, Any]) -> str:
    return ", ".join(setting(key, value) for key, value in values.items()) or "base"
