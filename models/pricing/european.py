"""Calls and puts in currency, from any model's transform."""

import numpy as np

from ..core.types import Array
from .fourier import Transform, call_values, require_inside_strip


def european_prices(
    transform: Transform,
    contour: float,
    states: Array,
    call: Array,
    forward: Array,
    strike: Array,
    maturity: Array,
    discount: Array,
) -> Array:
    """All terms have one shape, and `states` a further axis over the factors."""
    k, live = np.log(strike / forward), maturity > 0
    values = np.array(np.maximum(-np.expm1(k), 0))
    if live.any():
        require_inside_strip(transform, states[live].min(axis=0), maturity.max(), contour)
        values[live] = call_values(transform, states[live], k[live], maturity[live])
    return discount * forward * np.where(call, values, np.maximum(values + np.expm1(k), 0))
