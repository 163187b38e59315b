"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable

MISSING = (
    *("", ".", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", "?"),
    *("na", "n/a", "n.a.", "nan", "nat", "<na>", "nd", "null", "none", "missing", "inf", "-inf", "infinity", "∞"),
)
_LONGEST = 64  # characters; the patterns below are slow on long text
_CURRENCY = r"(?:US\$|[$€£¥]|USD|EUR|GBP|JPY|CHF|pts?|points)"
_DECORATION = re.compile(rf"^[=\"' ]*{_CURRENCY}? *| *(?:{_CURRENCY}|%)?[\"' ]*$", re.IGNORECASE)
_ACCOUNTANTS_NEGATIVE = re.compile(r"\([\d.,]+\)|[\d.,]+-")
_SPELLINGS = {
    mark: re.compile(rf"[-+]?(\d*|[1-9]\d{{0,2}}([{other} '’]\d{{3}})+)([{mark}]\d*)?([eE][-+]?\d+)?")  # noqa: RUF001
    for mark, other in (".,", ",.")
}


def is_missing(text: str) -> bool:
    """Whether a cell says that it has no value. Spreadsheet errors start with "#"."""
    return text.strip("\"' ").lower() in MISSING or text.startswith("#")


def parse_number(text: str, mark: str) -> float:
    """The value of a cell whose decimal mark is `mark`; NaN if it is missing; ValueError if it is no number."""
    if is_missing(text):
        return math.nan
    text = _bare(text)
    if not _SPELLINGS[mark].fullmatch(text):
        raise ValueError(text)
    return float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(mark, "."))


def possible_marks(text: str) -> set[str]:
    """The decimal marks with which a cell is a number."""
    text = _bare(text)
    return {mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(text) and re.search(r"\d", text)}


def evident_mark(texts: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that can be read in only one way: 1.5 or 1.234,5, but not 1.234."""
    for text in texts:
        if ("." in text or "," in text) and len(marks := possible_marks(text)) == 1:
            return marks.pop()
    return None


def _bare(text: str) -> str:
    if len(text) > _LONGEST:
        return "?"
    text = _DECORATION.sub("", unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-"))
    return f"-{text[:-1].removeprefix('(')}" if _ACCOUNTANTS_NEGATIVE.fullmatch(text) else text
