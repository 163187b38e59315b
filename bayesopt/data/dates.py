"""Dates and time stamps, in any usual spelling. A stamp keeps the date and the time that it shows."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import date, datetime, timedelta

import pandas as pd

_TIME = re.compile(
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(:(?P<second>\d\d)([.,]\d+)?)?\s*(?P<half>[ap]m)?\s*[a-z]{0,5}\s*([+-][\d:]+)?$",
    re.IGNORECASE,
)
_THREE_NUMBERS = re.compile(r"(\d{1,4}) ?([-/. 年]) ?(\d\d?) ?[-/. 月] ?(\d{1,4})[.日]?")
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_NAMED = re.compile(
    rf"(?:\d\d?(?:st|nd|rd|th)?\W*{_MONTH}|{_MONTH}\W*\d\d?(?:st|nd|rd|th)?\W)\W*(?:\d{{4}}|\d\d)\b"
    rf"|\d{{4}}\W*{_MONTH}\W*\d\d?\b",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W*", re.IGNORECASE)
_COMPACT = re.compile(r"((?:18|19|20)\d\d)([01]\d)([0-3]\d)(?:[ T]?(\d\d)(\d\d)(\d\d)?Z?|\.0*)?")
_IN_TEXT = re.compile(
    rf"(?<!\d)(?:\d\d?[ -]?{_MONTH},?[ -]?\d{{4}}|{_MONTH}\.? \d\d?,? \d{{4}}|\d\d?[/.]\d\d?[/.]\d{{4}}"
    r"|(?:19|20)\d\d([-_./]?)[01]\d\1[0-3]\d)(?!\d)",
    re.IGNORECASE,
)
_SPREADSHEET_EPOCH, _UNIX_EPOCH = datetime(1899, 12, 30), datetime(1970, 1, 1)
_LONGEST = 64  # characters; the patterns above are slow on long text
_YEARS_AHEAD = 15  # a two-digit year further ahead than any listed expiry is of the last century


class AmbiguousDateError(ValueError):
    """Day and month could be either way round."""


def parse_stamp(text: str, order: str | None = None) -> datetime:
    """Raises ValueError for what is not a date. `order` is "dmy", "mdy" or "ymd"."""
    text, time = _split_time(text)
    if match := _THREE_NUMBERS.fullmatch(text):
        day = _numeric_date(match, order)
    elif match := _COMPACT.fullmatch(text):
        day = datetime(*(int(part or 0) for part in match.groups()))  # type: ignore[arg-type]
    elif _NAMED.fullmatch(text):
        day = pd.Timestamp(text).to_pydatetime()
        if not re.search(r"\d{4}", text):
            day = day.replace(year=full_year(day.year % 100))
    else:
        day = _counted_date(float(text))
    if not 1800 <= day.year < 2200:
        raise ValueError(text)
    return day + time


def time_of_day(text: str) -> timedelta:
    """The time in a cell that holds a stamp or a time alone; zero where it holds neither."""
    if text.isdigit() and len(text) >= 9:
        return timedelta(seconds=int(text))  # Unix times only have to sort
    if text.isdigit() and len(text) <= 6:
        text = ":".join(re.findall("..", text.zfill(6)))
    return _split_time(text)[1]


def looks_like_date(text: str) -> bool:
    """Whether a cell is spelt as a date. Counts of days or seconds are not: they look like any number."""
    text = _split_time(text)[0]
    match = _THREE_NUMBERS.fullmatch(text)
    return bool((match and len(match[4]) != 3) or _COMPACT.fullmatch(text) or _NAMED.fullmatch(text))


def evident_order(texts: Iterable[str]) -> str | None:
    """The order of the first date with a day above 12: "dmy" or "mdy"."""
    for text in texts:
        if text[:4].isdigit():
            continue
        match = _THREE_NUMBERS.fullmatch(_split_time(text)[0])
        if match and len(match[1]) <= 2 and len(match[4]) in (2, 4) and (int(match[1]) > 12) != (int(match[3]) > 12):
            return "dmy" if int(match[1]) > 12 else "mdy"
    return None


def find_stamp(text: str, order: str | None = None) -> datetime | None:
    """The first date in a title or a file name, with the time that follows it."""
    match = _IN_TEXT.search(text)
    if match is None:
        return None
    time = re.match(r"[\s,@]*(?:at )?(\d\d?:\d\d(:\d\d)?\s*([AP]M)?)", text[match.end() :], re.IGNORECASE)
    try:
        return parse_stamp(
            f"{match[0].replace('_', '-')} {time[1] if time else ''}", order or evident_order([match[0]])
        )
    except ValueError:
        return None


def full_year(year: int) -> int:
    return 2000 + year if 2000 + year <= date.today().year + _YEARS_AHEAD else 1900 + year


def _split_time(text: str) -> tuple[str, timedelta]:
    if len(text) > _LONGEST:
        return "?", timedelta()
    text = _WEEKDAY.sub("", unicodedata.normalize("NFKC", text).strip(" '\"="))
    match = _TIME.search(text) if ":" in text else None
    if match is None:
        return text, timedelta()
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "pm")
    time = timedelta(hours=hour, minutes=int(match["minute"]), seconds=int(match["second"] or 0))
    return text[: match.start()].rstrip(" T,:@").removesuffix(" at"), time


def _numeric_date(match: re.Match[str], order: str | None) -> datetime:
    first, second, third = int(match[1]), int(match[3]), int(match[4])
    if len(match[1]) == 4:
        return datetime(first, second, third)
    if order == "ymd" and len(match[4]) <= 2:
        return datetime(full_year(first), second, third)
    if len(match[4]) not in (2, 4):
        raise ValueError(match[0])
    if order is None and match[2] != "." and first != second and max(first, second) <= 12:
        raise AmbiguousDateError(match[0])
    day, month = (second, first) if order == "mdy" else (first, second)
    return datetime(third if len(match[4]) == 4 else full_year(third), month, day)


def _counted_date(count: float) -> datetime:
    """A spreadsheet's count of days, or Unix time in seconds or a finer unit."""
    if 3_000 < count < 80_000:
        return _SPREADSHEET_EPOCH + timedelta(seconds=round(count * 86_400))
    if count.is_integer() and _COMPACT.fullmatch(compact := f"{count:.0f}") and len(compact) == 8:
        return datetime.strptime(compact, "%Y%m%d")
    for per_second in (1, 1e3, 1e6, 1e9):
        if 1e8 < count / per_second < 5e9:
            return _UNIX_EPOCH + timedelta(seconds=count / per_second)
    raise ValueError(count)
