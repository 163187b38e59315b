"""Which notes of loading are routine. A run file holds notes as text, so they are known by their wording."""

import re

_ROUTINE = (
    r"The carry is the rate \(",
    r"Forwards of \S+ slices? \(one date and expiry\)",
    r"Discount factors come from ",
    r"Saturday expiries are moved ",
    r"Morning-settled contracts mature ",
    r".+ has bills' discount yields",
    r"Strikes are divided by 1000",
    r".+ is read in (percent a year|points of the VIX)\.$",
    r".+ lacks \d% of its weekdays\. .+ counts as one day\.$",  # the holidays
)
_PATTERN = re.compile(f"(VIX (options|futures): )?({'|'.join(_ROUTINE)})")


def is_routine(note: str) -> bool:
    """Whether most vendors' files earn it. Any other note may change how a result is read."""
    return _PATTERN.match(note) is not None
