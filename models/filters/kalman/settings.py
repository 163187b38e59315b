"""The settings of the Kalman filter, as given in `Model(kalman={...})`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

from ...core.errors import InputError, require_known
from ...core.market_data import DT

_RANGES = {
    "arguments": (2, 100),
    "threshold": (1e-12, 1e-3),
    "wing_error": (0, 100),
    "floor": (1e-6, 0.9),
    "min_quotes": (4, 1000),
    "min_days": (0, 3650),
    "dt": (1e-4, 1),
    "debias": (0, 10),
}
_WHOLE = ("arguments", "min_quotes", "min_days", "debias")


@dataclass(frozen=True)
class KalmanSettings:
    """See docs/kalman.md for the meaning of each. Empty `tenors` stand for every expiry."""

    arguments: int = 15
    threshold: float = 1e-5
    wing_error: float = 20.0
    floor: float = 0.1
    tenors: tuple[float, ...] = (8, 15, 22, 29, 36, 61)
    min_days: int = 2
    min_quotes: int = 8
    debias: int = 2
    dt: float = DT
    external: str | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """From a user's values, which the command line gives as text."""
        for name in given:
            require_known(name, [field.name for field in fields(cls)], "Kalman setting")
        checked: dict[str, Any] = {name: _number(name, value) for name, value in given.items() if name in _RANGES}
        if "tenors" in given:
            checked["tenors"] = _tenors(given["tenors"])
        if not isinstance(external := given.get("external"), str | None):
            raise InputError("The Kalman setting external is a name: 'vix', 'realized' or a column of the quotes.")
        return cls(**checked, external=external or None)


def _number(name: str, value: Any) -> float:
    number, (low, high), whole = _as_float(value), _RANGES[name], name in _WHOLE
    if not low <= number <= high or (whole and not number.is_integer()):
        kind = "a whole number" if whole else "a number"
        raise InputError(f"The Kalman setting {name} must be {kind} from {low:g} to {high:g}, not {value!r}.")
    return int(number) if whole else number


def _tenors(value: Any) -> tuple[float, ...]:
    if isinstance(value, str) and value.strip() == "all":
        return ()
    listed = value.strip("[]() ").replace(",", " ").split() if isinstance(value, str) else value
    days = [_as_float(each) for each in (listed if isinstance(listed, list | tuple) else [listed])]
    if not days or not all(1 <= day < math.inf for day in days):
        raise InputError(f"The Kalman setting tenors must be 'all', or calendar days such as 10,30,60; not {value!r}.")
    return tuple(sorted(set(days)))


def _as_float(value: Any) -> float:
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
