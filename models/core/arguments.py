"""Checks on the arguments that users pass to public functions and methods."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InputError, require_known
from .types import Array

MOST_DAYS = 60_000  # later dates do not fit a time stamp
NAMED_WEIGHTS = ("daily", "balanced")
_IS_CALL = {1: True, "c": True, "call": True, 0: False, -1: False, "p": False, "put": False}


def is_positive(value: object) -> bool:
    return isinstance(value, Real) and 0 < float(value) < math.inf


def whole_number(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= (most or math.inf):
        return int(value)
    span = f"of at least {least}" if most is None else f"from {least} to {most:,}"
    raise InputError(f"{name} must be a whole number {span}, not {value!r}.")


def optional_whole_number(name: str, value: object, least: int = 1, most: int | None = None) -> int | None:
    return None if value is None else whole_number(name, value, least, most)


def checked_weight(what: str, weight: str | float) -> str | float:
    if weight not in NAMED_WEIGHTS and not is_positive(weight):
        raise InputError(f"{what} must be 'daily', 'balanced' or a positive number, not {weight!r}.")
    return weight if isinstance(weight, str) else float(weight)


def checked_seed(seed: int) -> int:
    if not (isinstance(seed, Integral) and 0 <= seed < 2**63):
        raise InputError(f"seed must be a whole number from 0 to 2**63 - 1, not {seed!r}.")
    return int(seed)


def checked_days(days: int, least: int = 0) -> int:
    return whole_number("days", days, least, MOST_DAYS)


def checked_periods(periods_per_year: object) -> float:
    if not (isinstance(periods_per_year, Real) and 4 <= float(periods_per_year) <= 366):
        raise InputError(
            "periods_per_year must be a number from 4 to 366, such as 252 for trading days, 365 for every day or 52 "
            f"for weeks; not {periods_per_year!r}."
        )
    return float(periods_per_year)


def checked_maturities(maturities: Sequence[int] | None) -> list[int] | None:
    if maturities is not None and not all(isinstance(day, Integral) and day > 0 for day in maturities):
        raise InputError(f"maturities must be positive whole numbers of days, not {maturities!r}.")
    return None if maturities is None else list(maturities)


def amounts(name: str, value: ArrayLike, zero: bool) -> Array:
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or an array of numbers.") from None
    valid = np.isfinite(array) & (array >= 0 if zero else array > 0)
    if not valid.all():
        raise InputError(f"{name} must be finite and {'at least' if zero else 'above'} 0, not {array[~valid][0]:g}.")
    return array


def call_flags(call: ArrayLike) -> NDArray[np.bool_]:
    """True for a call. Taken as truth values, both "P" and -1 would be calls."""
    given = np.asarray(call)
    if given.dtype == bool:
        return given
    keys = [each.strip().lower() if isinstance(each, str) else each for each in given.ravel().tolist()]
    if unknown := [key for key in keys if not (isinstance(key, str | Real | np.bool_) and key in _IS_CALL)]:
        raise InputError(f"call must be True, 1 or 'C' for a call, and False, -1 or 'P' for a put; not {unknown[0]!r}.")
    return np.array([_IS_CALL[key] for key in keys], dtype=bool).reshape(given.shape)


def broadcast_terms(
    names: Sequence[str], state: Mapping[str, ArrayLike], call: ArrayLike = True, **terms: ArrayLike
) -> tuple[NDArray[Any], ...]:
    """The state with its factors on a last axis, then `call` and the `terms`, all of one shape."""
    example = "{" + ", ".join(f"{name!r}: ..." for name in names) + "}"
    if not hasattr(state, "keys"):
        raise InputError(f"The state maps each factor to its value, as in {example}.")
    for name in state.keys():  # noqa: SIM118  a pandas Series iterates over its values
        require_known(name, names, "state")
    if missing := [name for name in names if name not in state]:
        raise InputError(f"The state lacks {missing[0]!r}. Give it as in {example}.")
    arrays = [call_flags(call), *(amounts(name, value, zero=name == "maturity") for name, value in terms.items())]
    arrays += [amounts(name, state[name], zero=True) for name in names]
    try:
        shaped = np.broadcast_arrays(*arrays)
    except ValueError:
        raise InputError("The state, strikes and other terms have shapes that do not broadcast.") from None
    return np.stack(shaped[-len(names) :], axis=-1), *shaped[: -len(names)]
