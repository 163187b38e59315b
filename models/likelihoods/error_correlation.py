"""How far a day's pricing errors move together, and so what weight its quotes deserve.

The errors' common level cannot be seen, since the day's variance absorbs it. Their tilts across strikes and across
maturities can, and those are what the parameters are read from. A tilt's variance over what independent errors would
give it is Kish's design effect: the number of quotes that tell as much as one independent quote. The larger of the
two stands in for the level's.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..core.types import Array

_FEWEST_TILTS = 20
_FLAT = 1e-8  # of a day's squared slopes: its quotes do not differ in that respect


class ErrorCorrelation(NamedTuple):
    quotes_a_day: float
    correlation: float  # between two quotes of one day, on average
    autocorrelation: float  # from one quoted date to the next
    option_weight: float


def error_correlation(quotes: pd.DataFrame, errors: Array, slopes: Array, volatility: Array) -> ErrorCorrelation | None:
    """From each quote's scaled error, its slope in the day's volatility, and that. None with too few quotes."""
    if not np.isfinite([errors, slopes, volatility]).all():
        return None
    day, root = pd.factorize(quotes["date"], sort=True)[0], np.sqrt(quotes["maturity"].to_numpy(float))
    axes = [_unit(slopes, day)]
    for feature in (np.log(quotes["strike"] / quotes["forward"]).to_numpy(float) / root, np.log(root)):
        tilt = axes[0] * feature
        for axis in axes:
            tilt = tilt - axis * np.bincount(day, axis * tilt)[day]
        axes.append(_unit(tilt, day, _FLAT))
    level, *tilts = (np.bincount(day, axis * errors).astype(float) for axis in axes)
    if not (tilts := [tilt for tilt in tilts if np.count_nonzero(tilt) >= _FEWEST_TILTS]):
        return None
    typical, by_day = len(errors) / len(level), np.bincount(day, volatility) / np.bincount(day)
    tilted = np.array([_unexplained(tilt, by_day) for tilt in tilts])
    explained = np.sum(np.square(tilts) - tilted**2)
    variance = (errors @ errors - level @ level - explained) / (len(errors) - len(level))
    effect = float(np.clip(max((tilted**2).sum(axis=1) / np.count_nonzero(tilts, axis=1)) / variance, 1, typical))
    persistence = (tilted[:, 1:] * tilted[:, :-1]).sum() / (tilted**2).sum()
    return ErrorCorrelation(typical, (effect - 1) / (typical - 1), float(persistence), 1 / effect)


def _unexplained(tilt: Array, volatility: Array) -> Array:
    """Less a line in the volatility, which is about what slightly other parameters would take away."""
    design = np.column_stack([np.ones(len(tilt)), volatility]) * (tilt != 0)[:, None]
    return tilt - design @ np.linalg.lstsq(design, tilt)[0]


def _unit(values: Array, day: NDArray[np.intp], least: float = 0.0) -> Array:
    """Of length one on each day, or zero."""
    squares = np.bincount(day, values**2)
    return values / np.sqrt(np.where(squares > least, squares, np.inf))[day]
