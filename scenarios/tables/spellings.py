"""One date or time of day, in its usual spellings."""

import datetime as dt
import re
from typing import Literal

EPOCH = dt.date(1970, 1, 1)
DateOrder = Literal["day_first", "month_first"]
_MONTHS = "january february march april may june july august september october november december"
_MONTH = "(" + "|".join(month[:3] for month in _MONTHS.split()) + r")[a-z]*\.?"
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*", re.I)
CLOCK = r"\d\d?(?:[:h]\d\d|\s*[ap]\.?m\b)"
_DATE = (
    rf"\d{{1,4}}([-/.]) ?\d\d?\1 ?\d{{2,4}}|\d{{4}}-W?\d\d|\d\d?(st|nd|rd|th|\.)?[-/ ]?{_MONTH}(?=[-/ ,]*\d|$)"
    rf"|{_MONTH}[-/ ]\d\d?(st|nd|rd|th)?,?[-/ ]\d\d|\d\d?\.? \w{{3,}}\.? \d{{4}}|\d{{4}}[/.]\d\d?[/.]\d"
    rf"|(?:{'|'.join(_MONTHS.split())}) \d\d?$"
    r"|\d{8}[T _:]\d\d|\d{4}年"
)
_TIME_LIKE = re.compile(rf"(?:{_DATE}|{CLOCK}|\d\d/\d\d\b|\d\d\s*[-–]\s*\d\d$)", re.I)
_TIME = re.compile(
    r"(?P<hour>\d\d?)(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?)?\s*(?:(?P<half>[ap])\.?m\b\.?)?"
    r"\s*(?:uhr|h\b)?\s*\(?(?P<zone>.*?)\)?",
    re.I,
)


def looks_like_time(text: str) -> bool:
    """Whether the text begins like a date or a time of day, be it one that can be read or not."""
    return bool(_TIME_LIKE.match(_WEEKDAY.sub("", text)))


def clock_text(seconds: float) -> str:
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{second:02}"


def time_of_day(text: str) -> tuple[float, str]:
    """The hour, and whatever follows it. No text is midnight."""
    if not text:
        return 0.0, ""
    if (found := _TIME.fullmatch(text)) is None:
        raise ValueError(text)
    hour, minute = int(found["hour"]), int(found["minute"] or 0)
    second = float((found["second"] or "0").replace(",", "."))
    if minute > 59 or second >= 60 or hour + minute / 60 > (12.99 if found["half"] else 24):
        raise ValueError(text)
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].lower() == "p")
    return hour + minute / 60 + round(second) / 3600, found["zone"].upper()


def day_number(text: str, order: DateOrder) -> int:
    """Days since 1970. `order` matters only where the spelling leaves it open."""
    plain = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\b(at|of)\b|[年月日]|(?<=\d)T$", " ", _WEEKDAY.sub("", text))
    parts = re.findall(r"\d+|[^\W\d_]+", plain)
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    first, second, _ = parts
    if len(first) == 4 and first.isdigit():
        year, month, day = parts
    elif first.isalpha() or (second.isdigit() and order == "month_first" and "." not in text):
        month, day, year = parts
    else:
        day, month, year = parts
    if month.isalpha():
        month = str([len(month) > 2 and name.startswith(month.lower()) for name in _MONTHS.split()].index(True) + 1)
    date = dt.date(int(year) + (2000 if int(year) < 70 else 1900) * (len(year) == 2), int(month), int(day))
    if not 1800 <= date.year <= 2140:
        raise ValueError(text)
    return (date - EPOCH).days
