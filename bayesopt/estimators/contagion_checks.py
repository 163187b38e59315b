"""Whether the data bear out a contagion model that was fitted by its likelihood."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from ..models import Contagion
from ..models.contagion.likelihood import autocorrelation
from ..models.core.parameters import Params
from ..models.core.prose import listed
from ..models.core.types import Array
from ..models.filters.result import finite_sum
from ..models.objectives.markets import MarketsPosterior
from ..samplers.core.batching import Work, run_together
from ..samplers.core.protocols import Map, Smooth
from ..samplers.core.smooth import Forgiving
from ..samplers.optimise.long_run import by_cosines
from ..samplers.optimise.quasi_newton import climb_from

Results = Mapping[str, xr.Dataset]

_LEAST_PACE = 0.05  # of a half's climb, in log-likelihood a step
_NUDGE = 1e-3  # of the distance between the halves' maxima
_SIGNIFICANT, _RARE = 3.0, 1e-4  # in standard errors; a p-value
_MUCH_WANDER, _CLEAR_GAIN = 0.05, 10.0  # of omega: a share of variance; in log-likelihood
_PERSISTENT = 0.5
_FEW_JUMPS = 10.0
_MOST_NAMED = 4


@dataclass(frozen=True)
class _Half:
    target: Any
    half: int
    frugal = True

    def smooth_terms(self, position: Array) -> Array:
        return self.target.half_terms(self.half, position)


def examine(posterior: MarketsPosterior, target: Any, values: Params, map: Map) -> dict[str, xr.Dataset]:
    """At these `values`: each market's misfit, and the maxima on the two halves of the sample."""
    position, dates = posterior.position(values), posterior.panel.dates[posterior.panel.days]
    found, _ = run_together([climb_from(Forgiving(_Half(target, half)), position, _LEAST_PACE) for half in (0, 1)], map)
    climbs, gains = zip(*found, strict=True)
    (contrast,), _ = run_together([_contrast(target, position, climbs[0].position - climbs[1].position)], map)
    halves = {
        "contrast": ((), contrast),
        "estimate": (
            ("parameter", "half"),
            np.array([*posterior.parameters(np.array([c.position for c in climbs])).values()]),
        ),
        "gain": ("half", np.array(gains)),
        "first": ("half", [dates.values[half][0] for half in posterior.halves]),
        "last": ("half", [dates.values[half][-1] for half in posterior.halves]),
    }
    return {"misfit": _misfit(posterior, values), "halves": xr.Dataset(halves, {"parameter": list(posterior.names)})}


def _contrast(target: Smooth, position: Array, direction: Array) -> Work[float]:
    """How far the halves' scores differ along a direction, as a chi-square.

    Their variance is taken about each half's own mean: otherwise a break would pass for errors that persist.
    """
    ends = yield [partial(Forgiving(target).smooth_terms, position + side * direction) for side in (_NUDGE, -_NUDGE)]
    if not all(np.isfinite(terms).all() for terms in ends):
        return np.nan
    scores = (ends[0] - ends[1])[1:]
    first, second = np.split(scores, [len(scores) // 2])
    variance = by_cosines(np.concatenate([first - first.mean(), second - second.mean()])[None])[0].item()
    return float((first.sum() - second.sum()) ** 2 / (variance + 1e-300))


def _misfit(posterior: MarketsPosterior, values: Params) -> xr.Dataset:
    law, periods = posterior.law(values), posterior.panel.periods
    found, size = posterior.likelihood.run(law), len(law)

    def without_omega(market: str) -> float:
        return finite_sum(posterior.likelihood.run(posterior.law({**values, f"omega_{market}": 0.0})).increments)

    intensities = found.means[:, size:]
    errors = [found.errors[:, posterior.likelihood.owners == market] for market in range(size)]
    mean = intensities.mean(axis=0)
    columns = {
        "iv_rmse": [np.sqrt(np.nanmean(own**2)) for own in errors],
        "iv_autocorrelation": [autocorrelation(own, periods) for own in errors],
        "jumps": found.jumps.sum(axis=0),
        "expected_jumps": posterior.model.dt * periods[1:] @ intensities[:-1],
        "unexplained": law.omega**2 * mean / (law.wander**2 * mean + law.delta**2 @ mean + 1e-300),
        "omega_gain": [finite_sum(found.increments) - without_omega(market) for market in posterior.markets],
    }
    return xr.Dataset({name: ("market", row) for name, row in columns.items()}, {"market": list(posterior.markets)})


def describe(results: Results) -> Iterator[str]:
    for market, row in results["misfit"].to_dataframe().iterrows():
        yield (
            f"{market}: volatilities are missed by {100 * row.iv_rmse:.2f} points, with an autocorrelation of "
            f"{row.iv_autocorrelation:.2f}; {row.jumps:.0f} jumps are found and {row.expected_jumps:.0f} expected."
        )
    yield f"Fitting each half of the sample alone gains {_gain(results['halves']):,.1f} in log-likelihood."


def contradictions(model: Contagion, results: Results, values: Params, errors: Params) -> Iterator[str]:
    """The assumptions that fail, a warning each. `errors` are the free parameters' standard errors."""
    for market, row in results["misfit"].to_dataframe().iterrows():
        if row.unexplained > _MUCH_WANDER and row.omega_gain > _CLEAR_GAIN:
            yield (
                f"The intensity of {market} does not move by jumps and decay alone, as the model says: omega is "
                f"{values[f'omega_{market}']:.3g}, not 0, and makes {row.unexplained:.0%} of the variance of its "
                "changes. Read kappa and delta as a description of option prices, not as proof of contagion. "
                "Such a likelihood has several peaks, so compare fits with searches=3 and other seeds."
            )
        if row.iv_autocorrelation > _PERSISTENT:
            yield (
                f"The pricing errors of {market} persist, with an autocorrelation of {row.iv_autocorrelation:.2f}. "
                "The standard errors allow for that, but such errors mean that the smile has shapes that the model "
                "lacks."
            )
        if abs(row.jumps - row.expected_jumps) > _SIGNIFICANT * np.sqrt(row.expected_jumps + 1):
            yield (
                f"{market} has {row.jumps:.0f} jumps where its intensity expects {row.expected_jumps:.0f}: options "
                f"price another rate of jumps than the true one. Free lam_ratio_{market}, by giving it bounds."
            )
        if row.jumps < _FEW_JUMPS:
            yield (
                f"{market} has only about {row.jumps:.0f} jumps, so mu_{market} and the effects of its jumps are "
                "rough. With so few the search can also end on a lesser peak: compare a fit with searches=3."
            )
        if (eta := f"eta_{market}") in errors and -values[eta] > _SIGNIFICANT * np.nan_to_num(errors[eta]):
            yield (
                f"{eta} is {values[eta]:.3g}, a negative reward for risk. It only offsets the "
                "premium on jumps, which is more than the market earned."
            )
    yield from _instability(results["halves"], errors)


def _gain(halves: xr.Dataset) -> float:
    return halves["gain"].sum().item()


def _instability(halves: xr.Dataset, errors: Params) -> Iterator[str]:
    """By the likelihood ratio, and by a contrast that allows for errors that persist, where there is one."""
    table = halves["estimate"].to_pandas()
    gaps = (table[0] - table[1]).abs() / [errors[name] for name in table.index]
    changed = gaps[gaps > gaps.max() / 2].nlargest(_MOST_NAMED).index
    if len(changed) and special.chdtrc(len(table), np.fmin(2 * _gain(halves), halves["contrast"].item())) < _RARE:
        examples = listed(f"{name} ({table[0][name]:.3g}, then {table[1][name]:.3g})" for name in changed)
        yield f"The parameters are not constant: the two halves of the sample differ, most in {examples}."
