"""A deterministic filter that keeps the state's law normal by matching moments.

It gives the smooth surface for the search and for delayed acceptance, the points about which option prices are
expanded, and the linear Gaussian picture of each day from which the particle filter's guide is made. A day works on
the pair of yesterday's and today's states, since the realized variance's error ties the two.
"""

import math
from typing import NamedTuple

import numpy as np

from ...affine import Coefficients
from ...compiled import allocating, inline, kernel
from ...market import DT, Array
from ...pricing.book import Monomials, Quotes, add_squared_errors, count_quotes, workspace
from ...vector_math import exp, log
from .algebra import add_multiple, add_outer, affine, copy, dot, fill, multiply, take_root
from .branches import Pull, given_return, kind_of, over_sizes, pulled
from .observations import Observations
from .positive import positive_moments, soft_positive

_PASSES, _FIRST_PASSES = 2, 6  # of Gauss and Newton's method on a date's options; the first date starts from afar


class Track(NamedTuple):
    """By date. The pair is yesterday's state followed by today's."""

    increments: Array
    jump_probability: Array
    means: Array  # (pair), given the data so far
    covariances: Array  # (pair, pair)
    information: Array  # (pair, pair): with `linear`, the date's data as a quadratic log weight on the pair
    linear: Array  # (pair)
    leverage: Array  # (factor): the state's move for each unit of the return's diffusive part
    calm_noise: Array  # (factor, factor): the covariance of the rest of a move without a jump
    shift: Array  # (factor): with `noise`, a normal law that stands for the whole move, less its drift
    noise: Array  # (factor, factor)


class _Day(NamedTuple):
    """The pair is normal given the sizes `(1, e, s of each kind of jump)`, with the mean `sizes @ columns`."""

    columns: Array  # (size, pair)
    covariance: Array  # (pair, pair)
    gram: Array  # the measurements' log weight is `-sizes @ gram @ sizes / 2`
    sizes: Array  # (size, size): their second moments given the data
    chances: Array  # of each branch, before the day
    scratch: Array


@kernel
def gaussian_filter(
    law: Coefficients, first: tuple[Array, Array], seen: Observations, books: tuple[Quotes, Quotes], terms: Monomials
) -> Track:
    """`first` has the means and variances on the first date. `terms` are those of degree one."""
    dates, n, jumps = len(seen.excess), len(law.drift), len(law.mean)
    track, day, prior = _new_track(dates, n), _new_day(n, jumps), _new_day(n, jumps)
    rows, squares, state = np.zeros((n + 1, 2 * n + 1)), np.zeros((n + 1, n + 1)), np.zeros(n)
    work, passes = (workspace(books[0], terms), workspace(books[1], terms)), _FIRST_PASSES
    for date in range(dates):
        mean, covariance, surprise, variance = track.means[date], track.covariances[date], 0.0, 1.0
        increment = seen.constants[date]
        if date == 0:
            prior.chances[0] = 1.0
            for factor in range(n):
                prior.columns[0, n + factor], prior.covariance[n + factor, n + factor] = (
                    first[0][factor],
                    first[1][factor],
                )
        else:
            increment += _learn_from_return(law, seen.excess[date], track, date, prior)
            surprise, variance = _predict(law, seen.excess[date], track, date, prior)
        fill(rows, 0.0)
        if not math.isnan(seen.squared_vix[date]):
            root = math.sqrt(seen.vix_precision)
            add_multiple(rows[n, n : 2 * n], root, seen.vix_loadings[1:])
            rows[n, 2 * n] = root * (seen.squared_vix[date] - seen.vix_loadings[0])
        quoted, leftover, gain = count_quotes(books[0], date) + count_quotes(books[1], date) > 0, 0.0, 0.0
        for attempt in range(passes + 1 if quoted else 1):
            if attempt:
                fill(squares, 0.0)
                copy(state, mean[n:])
                for market in range(2):
                    add_squared_errors(books[market], date, state, terms, work[market], squares)
                leftover = _as_rows(squares, state, rows, day.scratch)
            gain = _measure(prior, rows, day) + _collapse(law, surprise, variance, prior, day, track, date)
            gain += _keep_positive(law, prior, day, track, date)
        passes = _PASSES if quoted else passes
        increment += gain - leftover / 2 - (_return_density(law, surprise, variance, prior.chances) if date else 0.0)
        for row in rows:
            _add_site(track, date, row[: 2 * n], 1.0, row[2 * n])
        _describe_move(law, day, track, date)
        if not math.isnan(seen.log_realized[date]):
            increment += _learn_from_realized(seen, track, date, day.scratch)
        for factor in range(n):
            mean[n + factor] = soft_positive(mean[n + factor], covariance[n + factor, n + factor])
        track.increments[date] = increment
    return track


@allocating
def _new_track(dates: int, n: int) -> Track:
    pairs, factors = np.zeros((2, dates, 2 * n)), np.zeros((2, dates, n))
    wide, narrow = np.zeros((2, dates, 2 * n, 2 * n)), np.zeros((2, dates, n, n))
    return Track(
        np.zeros(dates),
        np.zeros(dates),
        pairs[0],
        wide[0],
        wide[1],
        pairs[1],
        factors[0],
        narrow[0],
        factors[1],
        narrow[1],
    )


@allocating
def _new_day(n: int, jumps: int) -> _Day:
    squares, scratch = np.zeros((2, jumps + 2, jumps + 2)), np.zeros((8, 2 * n + jumps + 2))
    return _Day(
        np.zeros((jumps + 2, 2 * n)), np.zeros((2 * n, 2 * n)), squares[0], squares[1], np.zeros(jumps + 1), scratch
    )


@inline
def _learn_from_return(law: Coefficients, excess: float, track: Track, date: int, prior: _Day) -> float:
    """Put yesterday's state, given the return, in `prior`. Three positive points stand for the variance's law."""
    n = len(law.drift)
    mean, direction, point, loading = prior.columns[0, :n], prior.scratch[0, :n], prior.scratch[1, :n], prior.scratch[2]
    copy(mean, track.means[date - 1, n:])
    for row in range(n):
        for column in range(n):
            prior.covariance[row, column] = track.covariances[date - 1, n + row, n + column]
    multiply(direction, prior.covariance, law.variance[1:])
    level, spread = affine(law.variance, mean), dot(direction, law.variance[1:]) + 1e-30
    if math.isnan(excess):
        return 0.0
    excess_ratio = 1.5 * min(spread / level**2, 4.0)
    ratio = 1 + excess_ratio + math.sqrt(excess_ratio * (2 + excess_ratio))
    densities, top = prior.scratch[3], -np.inf
    for node in range(3):
        step = level * ((1.0, ratio, 1 / ratio)[node] - 1)
        for factor in range(n):
            point[factor] = max(mean[factor] + direction[factor] / spread * step, 0.0)
        _fill_chances(law, point, prior.chances)
        surprise = excess - affine(law.return_drift, point) * DT
        densities[node] = _return_density(law, surprise, (level + step) * DT, prior.chances)
        top = max(top, densities[node])
    middle, high, low = 2 * exp(densities[0] - top), exp(densities[1] - top), ratio * exp(densities[2] - top)
    high, low = high / (1 + ratio), low / (1 + ratio)
    total, up, down = middle + high + low, level * (ratio - 1), level * (1 / ratio - 1)
    move = (high * up + low * down) / total
    kept = min(max(((high * up * up + low * down * down) / total - move * move) / spread, 0.3), 3.0)
    add_multiple(mean, move / spread, direction)
    add_outer(prior.covariance, (kept - 1) / spread, direction, direction)
    fill(loading, 0.0)
    copy(loading[:n], law.variance[1:])
    precision = 0.5 / ((level + move) ** 2 + spread)  # Fisher's: the observed curvature is as often negative
    _add_site(track, date, loading[: 2 * n], precision, move / spread + precision * dot(mean, loading))
    return top + log(total / 3)


@inline
def _predict(law: Coefficients, excess: float, track: Track, date: int, prior: _Day) -> tuple[float, float]:
    """Complete `prior` with today's state. Returns the return's surprise and its diffusive variance."""
    n = len(law.drift)
    state, leverage, noise, joint = prior.scratch[0, :n], track.leverage[date], track.calm_noise[date], prior.covariance
    for factor in range(n):
        state[factor] = soft_positive(prior.columns[0, factor], joint[factor, factor])
    variance = affine(law.variance, state)
    for factor in range(n):
        prior.columns[0, n + factor] = state[factor] + affine(law.drift[factor], state) * DT
        prior.columns[1, n + factor] = leverage[factor] = law.covariance[factor] * state[factor] / variance
        noise[factor, factor] = law.volatility[factor] ** 2 * state[factor] * DT * (1 + 1e-9)
        for jump in range(len(law.mean)):
            prior.columns[2 + jump, n + factor] = law.moves[jump, factor]
    add_outer(noise, -variance * DT, leverage, leverage)
    for row in range(n):
        for column in range(n):
            joint[column, n + row] = joint[column, row] + DT * dot(law.drift[row, 1:], joint[column])
            joint[n + row, column] = joint[column, n + row]
    for row in range(n):
        for column in range(n):
            moved = joint[n + row, column] + DT * dot(law.drift[column, 1:], joint[n + row])
            joint[n + row, n + column] = moved + noise[row, column]
    _fill_chances(law, state, prior.chances)
    return excess - affine(law.return_drift, state) * DT, variance * DT


@inline
def _fill_chances(law: Coefficients, state: Array, chances: Array) -> None:
    total = 0.0
    for jump in range(len(law.mean)):
        chances[jump + 1] = max(affine(law.intensity[jump], state), 0.0) * DT
        total += chances[jump + 1]
    for jump in range(len(law.mean)):
        chances[jump + 1] /= max(total, 1.0)
    chances[0] = max(1 - total, 0.0)


@inline
def _return_density(law: Coefficients, surprise: float, variance: float, chances: Array) -> float:
    top, total = -1e300, 0.0
    for branch in range(len(chances)):
        kind = kind_of(law, branch)
        value = (
            log(chances[branch]) + over_sizes(given_return(kind, surprise, variance), kind.fixed or kind.slope == 0)[0]
        )
        total = total * exp(top - value) + 1 if value > top else total + exp(value - top)
        top = max(top, value)
    return top + log(total)


@inline
def _as_rows(squares: Array, state: Array, rows: Array, scratch: Array) -> float:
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
def _measure(prior: _Day, rows: Array, day: _Day) -> float:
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
def _collapse(
    law: Coefficients, surprise: float, variance: float, prior: _Day, day: _Day, track: Track, date: int
) -> float:
    """Weigh the branches, and match the pair's moments over them. Returns the log of their total weight."""
    gram, sizes, found, top = day.gram, day.sizes, day.scratch, -1e300
    for branch in range(len(prior.chances)):
        kind, at, jumps = kind_of(law, branch), branch + 1, branch > 0
        pull = Pull(-gram[0, 1], -gram[0, at] * jumps, gram[1, 1], gram[1, at] * jumps, gram[at, at] * jumps)
        shape = pulled(given_return(kind, surprise, variance), pull)
        weight, size, spread = over_sizes(shape, kind.fixed)
        found[0, branch], found[1, branch], found[2, branch] = weight + log(prior.chances[branch]), size, spread
        found[3, branch], found[4, branch], found[5, branch] = shape.base + shape.gain * size, shape.gain, shape.spread
        top = max(top, found[0, branch])
    total = 0.0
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
def _keep_positive(law: Coefficients, prior: _Day, day: _Day, track: Track, date: int) -> float:
    """Cut each of today's factors at zero. Returns the log of the weight that this leaves."""
    mean, covariance, n, total = track.means[date], track.covariances[date], len(law.drift), 0.0
    column = day.scratch[0, : 2 * n]
    for at in range(n, 2 * n):
        variance, spread = covariance[at, at], prior.covariance[at, at]
        if variance > 0:
            # Today's noise can take the return's variance below zero, which ends a path; the older part cannot.
            fresh = track.calm_noise[date, at - n, at - n] / spread if law.variance[at - n + 1] > 0 else 0.0
            centre = prior.columns[0, at] + prior.columns[1, at] * day.sizes[0, 1]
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
def _describe_move(law: Coefficients, day: _Day, track: Track, date: int) -> None:
    """Normal laws for the sizes that, with the day's measurements, give their means as the branches did."""
    sizes, shift, noise = day.sizes, track.shift[date], track.noise[date]
    copy(noise, track.calm_noise[date])
    for at in range(1, len(sizes)):
        direction = track.leverage[date] if at == 1 else law.moves[at - 2]
        spread = max(sizes[at, at] - (sizes[0, at] ** 2 if at == 1 else 0.0), 0.0)
        add_multiple(shift, sizes[0, at] + spread * dot(day.gram[at], sizes[0]), direction)
        add_outer(noise, spread, direction, direction)


@inline
def _learn_from_realized(seen: Observations, track: Track, date: int, scratch: Array) -> float:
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
    _add_site(track, date, loading, precision, precision * (residual + dot(mean, loading)))
    add_multiple(mean, precision * share * residual, gain)
    add_outer(covariance, -precision * share, gain, gain)
    return (log(share) - precision * share * residual**2) / 2


@inline
def _add_site(track: Track, date: int, loading: Array, precision: float, linear: float) -> None:
    """Note the log weight `linear y - precision y^2 / 2` on `y = loading @ pair`."""
    if linear != 0:
        add_outer(track.information[date], precision, loading, loading)
        add_multiple(track.linear[date], linear, loading)
