"""The Gaussian filter's second half of a day: the VIX, the options, the jumps and the realized variance."""

import math

from ...affine.dynamics import Coefficients
from ...core.jit import inline
from ...core.types import Array
from ...core.vector_math import exp, largest, log
from ..algebra import add_multiple, add_outer, affine, copy, dot, fill, multiply, take_root
from .branches import Pull, kind_of, merged, over_sizes, weighed
from .cut import collapse_cut
from .observations import Observations
from .positive import positive_moments, soft_positive
from .track import Day, Track, add_site


@inline
def as_rows(squares: Array, state: Array, rows: Array, scratch: Array) -> float:
    """Write linearised option errors as one measurement a factor, of unit variance. Returns the squares left over."""
    n = len(state)
    root = scratch[0, : n + 1]
    for row in range(n + 1):
        squares[row, row] *= 1 + 1e-10
        for column in range(row):
            squares[column, row] = squares[row, column]
    for factor in range(n):
        take_root(squares, factor + 1, root)
        copy(rows[factor, n : 2 * n], root[1:])
        rows[factor, 2 * n] = dot(state, root[1:]) - root[0]
    return squares[0, 0]


@inline
def measure(prior: Day, rows: Array, day: Day) -> float:
    """Kalman's update for each row, `(loadings, value)` with an error of unit variance, carrying the unknown sizes."""
    width = len(day.covariance)
    gain, residuals, product = day.scratch[0, :width], day.scratch[1, : len(day.columns)], 1.0
    copy(day.columns, prior.columns)
    copy(day.covariance, prior.covariance)
    fill(day.gram, 0.0)
    for row in rows:
        if dot(row, row) > 0:
            multiply(gain, day.covariance, row[:width])
            multiply(residuals, day.columns, row[:width])
            residuals[0] -= row[width]
            precision = 1 / (1 + dot(gain, row))
            add_outer(day.columns, -precision, residuals, gain)
            add_outer(day.covariance, -precision, gain, gain)
            add_outer(day.gram, precision, residuals, residuals)
            product *= precision
    return (log(product) - day.gram[0, 0]) / 2


@inline
def collapse(
    law: Coefficients, surprise: float, variance: float, prior: Day, day: Day, track: Track, date: int
) -> float:
    """Weigh the branches, and match the pair's moments over them. Returns the log of their total weight."""
    gram, sizes, found = day.gram, day.sizes, day.found
    for branch in range(len(prior.chances)):
        kind, at, jumps = merged(kind_of(law, branch), prior.several[0]), branch + 1, branch > 0
        pull = Pull(-gram[0, 1], -gram[0, at] * jumps, gram[1, 1], gram[1, at] * jumps, gram[at, at] * jumps)
        shape = weighed(kind, surprise, variance, pull)
        weight, size, spread = over_sizes(shape, kind.fixed)
        found[0, branch], found[1, branch], found[2, branch] = weight + log(prior.chances[branch]), size, spread
        found[3, branch], found[4, branch], found[5, branch] = shape.base + shape.gain * size, shape.gain, shape.spread
    if law.positive_step:
        collapse_cut(variance, prior, day, track, date)
    top, total = largest(found[0]), 0.0
    for branch in range(len(prior.chances)):
        found[0, branch] = exp(found[0, branch] - top)
        total += found[0, branch]
    fill(sizes, 0.0)
    sizes[0, 0], track.jump_probability[date] = 1.0, 1 - found[0, 0] / total
    for branch in range(len(prior.chances)):
        share, size, spread = found[0, branch] / total, found[1, branch], found[2, branch]
        e, gain, at = found[3, branch], found[4, branch], branch + 1
        sizes[0, 1] += share * e
        sizes[1, 1] += share * (e * e + gain * gain * spread + found[5, branch])
        if branch:
            sizes[0, at], sizes[at, at] = share * size, share * (size * size + spread)
            sizes[1, at] = sizes[at, 1] = share * (e * size + gain * spread)
    if law.positive_step:
        return top + log(total)
    mean, covariance = track.means[date], track.covariances[date]
    copy(mean, day.columns[0])
    copy(covariance, day.covariance)
    for row in range(1, len(sizes)):
        add_multiple(mean, sizes[0, row], day.columns[row])
        mixed = day.scratch[0, : len(mean)]
        fill(mixed, 0.0)
        for column in range(1, len(sizes)):
            add_multiple(mixed, sizes[row, column] - sizes[0, row] * sizes[0, column], day.columns[column])
        add_outer(covariance, 1.0, day.columns[row], mixed)
    return top + log(total) if date else 0.0


@inline
def keep_positive(law: Coefficients, prior: Day, day: Day, track: Track, date: int) -> float:
    """Cut each of today's factors at zero. Returns the log of the weight that this leaves."""
    mean, covariance, n, total = track.means[date], track.covariances[date], len(law.drift), 0.0
    column = day.scratch[0, : 2 * n]
    for at in range(n, 2 * n):
        variance, spread = covariance[at, at], prior.covariance[at, at]
        if variance > 0:
            # Today's noise can take the return's variance below zero, which ends a path; the older part cannot.
            fresh = track.calm_noise[date, at - n, at - n] / spread if law.variance[at - n + 1] > 0 else 0.0
            centre = 0.0  # of the prior, moved by the return and by any jump
            for size in range(len(day.sizes)):
                centre += prior.columns[size, at] * day.sizes[0, size]
            weight, moved, left = positive_moments(mean[at], variance, centre, spread, 1 - fresh)
            if moved != mean[at]:
                copy(column, covariance[at])
                add_multiple(mean, (moved - mean[at]) / variance, column)
                add_outer(covariance, (left - variance) / variance**2, column, column)
                total += weight
    for at in range(n, 2 * n):
        mean[at] = soft_positive(mean[at], covariance[at, at])
    return total


@inline
def learn_from_realized(seen: Observations, track: Track, date: int, scratch: Array) -> float:
    """Kalman's update, with each day's log total variance linearised about its mean."""
    mean, covariance, loadings = track.means[date], track.covariances[date], seen.realized_loadings
    n = len(mean) // 2
    loading, gain, residual = scratch[0, : 2 * n], scratch[1, : 2 * n], 0.0
    fill(loading, 0.0)
    for lag in range(2 if seen.persistence[date] != 0 else 1):
        start, sign = (0, -seen.persistence[date]) if lag else (n, 1.0)
        multiply(gain[:n], covariance[start : start + n, start : start + n], loadings[1:])
        spread = dot(gain[:n], loadings[1:])
        level = soft_positive(affine(loadings, mean[start : start + n]), spread)
        ratio = 1 + spread / level**2
        residual += sign * (seen.log_realized[date - lag] - log(level) + log(ratio) / 2)
        add_multiple(loading[start : start + n], sign / (level * math.sqrt(ratio)), loadings[1:])
    multiply(gain, covariance, loading)
    precision = seen.realized_precision[date]
    share = 1 / (1 + precision * dot(gain, loading))
    add_site(track, date, loading, precision, precision * (residual + dot(mean, loading)))
    add_multiple(mean, precision * share * residual, gain)
    add_outer(covariance, -precision * share, gain, gain)
    return (log(share) - precision * share * residual**2) / 2
