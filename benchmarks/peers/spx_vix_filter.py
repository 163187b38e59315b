"""The particle filter of Bardgett, Gourier and Leippold (B.3) for SVJ3, in plain numpy.

It has the paper's particle counts, first stage and blind variance jumps, and prices every option for every particle.
In its favour, the price jump and the variance's shock are drawn given the return, and it borrows our Riccati solver
and quadrature weights.
"""

import numpy as np
from scipy import special, stats

from bayesopt.models.affine.protocol import complete_values
from bayesopt.models.likelihoods.multi_factor import FactorLikelihood

DT = 1 / 252
PARTICLES, PARTICLES_WITH_OPTIONS = 10_000, 30_000
QUANTILES = stats.expon.ppf((np.arange(8) + 0.5) / 8)


def log_normal(deviation, variance):
    return -0.5 * (deviation**2 / variance + np.log(2 * np.pi * variance))


def option_density(quotes, date, states):
    total = 0.0
    for part in range(quotes.first_slice[date], quotes.first_slice[date + 1]):
        rows, (real, imaginary) = (
            slice(*quotes.first_quote[part : part + 2]),
            np.hsplit(quotes.table[quotes.maturity[part]], 2),
        )
        table, (cosines, sines) = real + 1j * imaginary, np.hsplit(quotes.weights[rows], 2)
        prices = (np.exp(table[0] + states @ table[1:]) @ (cosines - 1j * sines).T).real
        total -= (((prices + quotes.offset[rows]) * quotes.scale[rows]) ** 2).sum(axis=1) / 2
    return total


def log_likelihood(model, params, data, seed):
    p, rng = complete_values(model, params), np.random.default_rng(seed)
    runner = FactorLikelihood(model, data).runner(p)
    law, seen, books, (mean, variance) = runner.law, runner.seen, runner.books, runner.first
    # The first states are drawn to fit the first VIX: m and u from their laws, then v given them.
    x = rng.gamma(mean**2 / variance, variance / mean, (PARTICLES_WITH_OPTIONS, 3))
    vix_sd, loadings = p["sigma_vix"], seen.vix_loadings
    centre, sd = (seen.squared_vix[0] - loadings[0] - x[:, 1:] @ loadings[2:]) / loadings[1], vix_sd / loadings[1]
    x[:, 0] = rng.normal(centre, sd)
    weight = stats.gamma.logpdf(x[:, 0], mean[0] ** 2 / variance[0], scale=variance[0] / mean[0])
    weight -= log_normal(x[:, 0] - centre, sd**2)
    total, error = seen.constants.sum(), np.zeros(len(x))
    for date in range(len(data.dates)):
        quoted = any(book.first_slice[date + 1] > book.first_slice[date] for book in books)
        if date:
            size = PARTICLES_WITH_OPTIONS if quoted else PARTICLES
            x, error, weight, first_sum = move(law, seen, date, x, error, weight, size, rng)
            total += first_sum
        terms = np.column_stack([np.ones(len(x)), np.maximum(x, 0)])
        last, error = error, seen.log_realized[date] - np.log(terms @ seen.realized_loadings)
        weight -= seen.vix_precision[date] * (terms @ loadings - seen.squared_vix[date]) ** 2 / 2
        weight -= seen.realized_precision[date] * (error - seen.persistence[date] * last) ** 2 / 2
        weight += sum(option_density(book, date, terms[:, 1:]) for book in books)
        x, error, weight, count = x[alive := x[:, 0] > 0], error[alive], weight[alive], len(x)
        total += special.logsumexp(weight) - np.log(count)
        weight -= special.logsumexp(weight)
    return total


def move(law, seen, date, x, error, weight, size, rng):
    """Steps 2 to 4: resample on the return and the VIX, draw the jumps, and propagate."""
    terms = np.column_stack([np.ones(len(x)), np.maximum(x, 0)])
    surprise, variance = seen.excess[date] - terms @ law.return_drift * DT, terms[:, 1] * DT
    chances, leverage = terms @ law.intensity.T * DT, law.covariance[0]
    drifted, spreads = x + terms @ law.drift.T * DT, law.volatility**2 * terms[:, 1:] * DT
    spreads[:, 0] -= leverage**2 * variance
    gap = seen.squared_vix[date] - seen.vix_loadings[0] - drifted @ seen.vix_loadings[1:]
    vix_variance, slope = 1 / seen.vix_precision[date] + spreads @ seen.vix_loadings[1:] ** 2, seen.vix_loadings[1]
    returns = [np.log1p(-chances.sum(axis=1)) + log_normal(surprise, variance)]
    vixes = [log_normal(gap - slope * leverage * surprise, vix_variance)]
    for chance, tail, rise in zip(chances.T, law.tail, law.moves[:, 0], strict=True):
        centre = np.sign(tail) * surprise - variance / abs(tail)
        exponent = variance / (2 * tail**2) - surprise / tail + special.log_ndtr(centre / np.sqrt(variance))
        returns.append(np.log(chance / abs(tail)) + exponent)
        diffusive = surprise - np.sign(tail) * np.maximum(centre, 0)
        gaps = gap - slope * (leverage * diffusive + rise * QUANTILES[:, None])
        # Each quantile stands for its neighbourhood, or a jump between two of them would seem impossible.
        vixes.append(special.logsumexp(log_normal(gaps, vix_variance + (slope * rise / 3) ** 2), axis=0, b=1 / 8))
    first = np.array(returns) + vixes + weight
    reached = np.cumsum(special.softmax(first.ravel()))
    picks = np.searchsorted(reached[:-1], (np.arange(size) + rng.random(size)) / size)
    branch, parent = np.divmod(picks, len(x))
    diffusive, x = surprise[parent], drifted[parent]
    for kind, (tail, rise) in enumerate(zip(law.tail, law.moves[:, 0], strict=True), start=1):
        hit, sd = branch == kind, np.sqrt(variance[parent[branch == kind]])
        centre = np.sign(tail) * diffusive[hit] - sd**2 / abs(tail)
        diffusive[hit] -= np.sign(tail) * stats.truncnorm.rvs(
            -centre / sd, np.inf, centre, sd, len(sd), random_state=rng
        )
        x[hit, 0] += rng.exponential(rise, len(sd))
    x += np.sqrt(spreads[parent]) * rng.standard_normal(x.shape)
    x[:, 0] += leverage * diffusive
    return x, error[parent], -np.ravel(vixes)[picks], special.logsumexp(first)
