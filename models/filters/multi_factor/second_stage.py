"""The density of a date's measurements at each particle."""

import math

import numpy as np

from ...affine.dynamics import Coefficients
from ...core.jit import inline
from ...core.types import Array
from ...core.vector_math import log
from ..algebra import add_multiple, fill
from .expansion import OptionExpansion, add_options
from .observations import Observations
from .particle_arrays import Parents, fill_affine

_LEAST_VARIANCE = 1e-12


@inline
def measure(
    law: Coefficients,
    seen: Observations,
    options: OptionExpansion,
    date: int,
    states: Array,
    last_error: Array,
    parents: Parents,
    log_weights: Array,
    work: Array,
) -> None:
    """Add the log-density of the date's measurements, and begin the next day's `parents`."""
    positive, error = parents.positive, work[-1]
    for factor in range(len(states)):
        for i in range(len(error)):
            positive[factor, i] = max(states[factor, i], 0.0)
    if not math.isnan(seen.squared_vix[date]):
        fill_affine(error, 1.0, seen.vix_loadings, positive)
        for i in range(len(error)):
            log_weights[i] -= seen.vix_precision[date] * (error[i] - seen.squared_vix[date]) ** 2 / 2
    if not math.isnan(seen.log_realized[date]):
        fill_affine(error, 1.0, seen.realized_loadings, positive)
        level, persistence, precision = seen.log_realized[date], seen.persistence[date], seen.realized_precision[date]
        for i in range(len(error)):
            parents.realized_error[i] = level - log(max(error[i], _LEAST_VARIANCE))
            log_weights[i] -= precision * (parents.realized_error[i] - persistence * last_error[i]) ** 2 / 2
    if options.row[date] >= 0:
        add_options(options, date, positive, log_weights, work)
    if law.positive_step:
        for i in range(len(error)):
            log_weights[i] = log_weights[i] if log_weights[i] < np.inf else -np.inf
        return
    if law.floor > 0:
        _end_paths_at_the_floor(law, positive, log_weights, error)
    fill_affine(parents.variance, law.dt, law.variance, positive)
    for i in range(len(error)):
        alive = parents.variance[i] > 0 and log_weights[i] < np.inf
        log_weights[i] = log_weights[i] if alive else -np.inf
        parents.variance[i] = max(parents.variance[i], _LEAST_VARIANCE * law.dt)


@inline
def _end_paths_at_the_floor(law: Coefficients, states: Array, log_weights: Array, rest: Array) -> None:
    """The rest of the variance is summed apart, since beside the floor a tiny one would round to nothing."""
    fill(rest, law.variance[0] - law.floor)
    for factor in range(len(states)):
        add_multiple(rest, law.variance[factor + 1], states[factor])
    for i in range(len(rest)):
        log_weights[i] = log_weights[i] if rest[i] > 0 else -np.inf
