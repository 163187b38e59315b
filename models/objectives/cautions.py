"""Reasons for care in a fit's results that convergence does not remove, a sentence each."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..affine.derived import half_lives, jump_rates_and_sizes
from ..affine.dynamics import Dynamics
from ..core.market_data import MarketData
from ..core.parameters import Parameter
from ..core.priors import Normal, Prior, Uniform
from ..core.types import Array
from ..likelihoods.error_correlation import ErrorCorrelation

_UNDERWEIGHT = 1.5  # independent quotes a day
_TOO_NARROW = 1.4
_FREQUENT, _CEASELESS = 6.0, 1000.0  # jumps a year
_NEVER, _HUGE = 1e-3, 0.5  # jumps a year; in log returns
_SLOW, _AGE = 3.0, 10.0  # half-lives: in lengths of the sample, and in years
_TINY = 2.0  # in sds of a day's return


def prior_conflicts(parameter: Parameter, prior: Prior, draws: Array) -> Iterator[str]:
    """Draws piled against a bound of the prior that is no bound of the model, or far out in its tail."""
    name, spread, piled = parameter.name, np.std(draws), isinstance(prior, Uniform | Normal)
    for side, edge, limit in (("lower", prior.low, parameter.low), ("upper", prior.high, parameter.high)):
        if piled and edge != limit and np.mean(np.abs(draws - edge) < 0.25 * spread) > 0.03:
            yield f"{name} leans on the {side} edge of its prior, {prior}: the prior shapes its estimate."
            return
    if not isinstance(prior, Uniform) and not 1e-4 < prior.cdf(np.median(draws)) < 1 - 1e-4:
        yield f"{name} lies far out in the tail of its prior, {prior}: the prior and the data disagree."


def option_weight(weight: str | float, found: ErrorCorrelation, of_draws: bool) -> Iterator[str]:
    """What the pricing errors' correlation says against this weight, and against the sds of draws."""
    deserved = f"{found.option_weight:.2g}"
    if weight == "daily" and found.option_weight * found.quotes_a_day > _UNDERWEIGHT:
        yield (
            "The daily option weight smooths the variance, which biases sigma down and rho towards -1: in simulation, "
            f"0.43 for 0.49 and -0.76 for -0.70. A day's {found.quotes_a_day:.0f} quotes here tell as much as "
            f"{found.option_weight * found.quotes_a_day:.1f} independent ones, not one. To count them so, fit again "
            f"with option_weight={deserved} (--option-weight {deserved})."
        )
    used, lasting = 1 / found.quotes_a_day if isinstance(weight, str) else weight, min(found.autocorrelation, 0.99)
    narrowing = math.sqrt(used / found.option_weight * (1 + lasting) / (1 - lasting))
    if of_draws and narrowing > _TOO_NARROW:
        yield (
            f"The pricing errors are correlated, by {found.correlation:.2f} within a day and {lasting:.2f} from day to "
            f"day, so the posterior's sds for what options pin are about {narrowing:.2g} times too small. The standard "
            "errors of method='ml' (--method ml) allow for that."
        )


def slow_factors(physical: Sequence[Dynamics], data: MarketData) -> Iterator[str]:
    """Those that, in the median of these laws, revert too slowly for the data to show their long-run level."""
    span = (len(data.dates) - 1) * data.dt
    for name, years in zip(physical[0].factors, np.median([*map(half_lives, physical)], axis=0), strict=True):
        if years > max(_SLOW * span, _AGE):
            yield (
                f"The factor {name} hardly reverts: its half-life is {years:,.0f} years, and the data cover "
                f"{span:.2g}. They tell its speed times its long-run level, but not that level, so every long-run "
                "figure is arbitrary. Fix the speed or narrow its prior, or use a longer sample."
            )


def odd_jumps(physical: Sequence[Dynamics], data: MarketData) -> Iterator[str]:
    """Price jumps that, in the median of these laws, all but never come, or cannot be told from diffusion."""
    kinds = max(len(law.jumps) for law in physical)
    rates, sizes = np.median([jump_rates_and_sizes(law) for law in physical if len(law.jumps) == kinds], axis=0).T
    for rate, size in zip(rates, sizes, strict=True):
        if 0 < rate < _NEVER and size > _HUGE:
            yield (
                f"The fit has jumps of about {size:.0%} that come once in {1 / rate:,.0f} years. That is usually a "
                "lesser peak of the likelihood, on which their size means nothing. Try another seed or start."
            )
    tiny = (rates > _FREQUENT) & (sizes > 0) & (sizes < _TINY * math.sqrt(data.typical_variance * data.dt))
    if not tiny.any():
        return
    rate, variance = rates[tiny].sum(), rates[tiny] @ sizes[tiny] ** 2
    found = f"The fit has about {rate:.0f} jumps a year of only {math.sqrt(variance / rate):.1%}. They are no crashes:"
    if rate > _CEASELESS:
        yield f"{found} they take the diffusion's place, usually on a lesser peak of the likelihood. Try another start."
    elif physical[0].coefficients.variance[0] > 0:
        yield f"{found} they stand for skewness in ordinary days' returns, which the diffusion lacks."
    else:
        yield (
            f"{found} they stand for a part of the variance (a volatility of {math.sqrt(variance):.1%}) that stays "
            "when markets are calm, which a square-root factor cannot supply. Fit again with floor=True (--floor), "
            "which gives that part a parameter of its own."
        )
