"""A deterministic filter that keeps the state's law normal by matching moments.

It gives the smooth surface for the search and for delayed acceptance, the points about which option prices are
expanded, and the linear Gaussian picture of each day from which the particle filter's guide is made. A day works on
the pair of yesterday's and today's states, since the realized variance's error ties the two.
"""

import math

import numpy as np

from ...affine.dynamics import Coefficients
from ...core.jit import inline, kernel
from ...core.types import Array
from ...pricing.book import Monomials, Quotes, add_squared_errors, count_quotes, workspace
from ..algebra import add_multiple, add_outer, copy, dot, fill
from .guide import stand_in_move
from .observations import Observations
from .positive import soft_positive
from .prediction import learn_from_return, predict, return_density
from .track import Day, Track, add_site, new_day, new_track
from .update import as_rows, collapse, keep_positive, learn_from_realized, measure

_PASSES, _FIRST_PASSES = 2, 6  # of Gauss and Newton's method on a date's options; the first date starts from afar


@kernel
def gaussian_filter(
    law: Coefficients, first: tuple[Array, Array], seen: Observations, books: tuple[Quotes, Quotes], terms: Monomials
) -> Track:
    """`first` has the means and variances on the first date. `terms` are those of degree one."""
    dates, n, jumps = len(seen.excess), len(law.drift), len(law.mean)
    track, day, prior = new_track(dates, n), new_day(n, jumps), new_day(n, jumps)
    rows, squares, state = np.zeros((n + 1, 2 * n + 1)), np.zeros((n + 1, n + 1)), np.zeros(n)
    work, passes = (workspace(books[0], terms), workspace(books[1], terms)), _FIRST_PASSES
    for date in range(dates):
        mean, covariance, surprise, variance = track.means[date], track.covariances[date], math.nan, 1.0
        increment = seen.constants[date]
        if date == 0:
            prior.chances[0] = 1.0
            for factor in range(n):
                prior.columns[0, n + factor], prior.covariance[n + factor, n + factor] = (
                    first[0][factor],
                    first[1][factor],
                )
        else:
            increment += learn_from_return(law, seen, track, date, prior)
            surprise, variance = predict(law, seen.excess[date], track, date, prior)
        fill(rows, 0.0)
        if not math.isnan(seen.squared_vix[date]):
            root = math.sqrt(seen.vix_precision[date])
            add_multiple(rows[n, n : 2 * n], root, seen.vix_loadings[1:])
            rows[n, 2 * n] = root * (seen.squared_vix[date] - seen.vix_loadings[0])
        quoted, leftover, gain = count_quotes(books[0], date) + count_quotes(books[1], date) > 0, 0.0, 0.0
        for attempt in range(passes + 1 if quoted else 1):
            if attempt:
                fill(squares, 0.0)
                copy(state, mean[n:])
                add_squared_errors(books[0], date, state, terms, work[0], squares)
                add_squared_errors(books[1], date, state, terms, work[1], squares)
                leftover = as_rows(squares, state, rows, day.scratch)
            gain = measure(prior, rows, day) + collapse(law, surprise, variance, prior, day, track, date)
            gain += 0.0 if law.positive_step else keep_positive(law, prior, day, track, date)
        passes = _PASSES if quoted else passes
        increment += gain - leftover / 2 - (return_density(law, surprise, variance, prior) if date else 0.0)
        for row in rows:
            add_site(track, date, row[: 2 * n], 1.0, row[2 * n])
        if law.positive_step and date:
            stand_in_move(law, mean[:n], track.leverage[date], track.calm_noise[date])
        _describe_move(prior, day, track, date)
        if not math.isnan(seen.log_realized[date]):
            increment += learn_from_realized(seen, track, date, day.scratch)
        for factor in range(n):
            mean[n + factor] = soft_positive(mean[n + factor], covariance[n + factor, n + factor])
        track.increments[date] = increment
    return track


@inline
def _describe_move(prior: Day, day: Day, track: Track, date: int) -> None:
    """Normal laws for the sizes that, with the day's measurements, give their means as the branches did."""
    sizes, shift, noise = day.sizes, track.shift[date], track.noise[date]
    copy(noise, track.calm_noise[date])
    for at in range(1, len(sizes)):
        direction = track.leverage[date] if at == 1 else prior.columns[at, len(shift) :]
        spread = max(sizes[at, at] - (sizes[0, at] ** 2 if at == 1 else 0.0), 0.0)
        add_multiple(shift, sizes[0, at] + spread * dot(day.gram[at], sizes[0]), direction)
        add_outer(noise, spread, direction, direction)
