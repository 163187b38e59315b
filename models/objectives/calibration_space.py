"""The parameters and states that one date's option prices can tell apart, as coordinates for a search."""

import math
from collections.abc import Callable, Collection, Mapping

import numpy as np
from scipy import special

from ..affine.riccati import PRECISE
from ..core.error_parameters import ERROR_PARAMETERS
from ..core.named_values import with_defaults
from ..core.parameters import Params
from ..core.prior_sets import PAPER
from ..core.priors import LogNormal, Prior
from ..core.types import Array
from ..model import Model, with_prior_set
from ..pricing.fourier import LEWIS
from ..pricing.vix import CONTOUR, log_moments

REACH = 5.0  # of each coordinate, which leaves out 3e-7 of its prior on each side
_STATE_SPREAD = 1.5
_MATURITIES = np.array([0.03, 0.1, 0.3, 1.0, 3.0])
_FREQUENCIES = np.geomspace(0.5, 200, 16)
_STEP = 1e-4  # relative
_NOISE = 3e-8  # of a slope, over the size of the transforms


class CalibrationSpace:
    """A coordinate is the normal score of a value under its prior, which thereby sets only the range and the scale.

    Attributes:
        names: The states and parameters to search.
        absorbed: Parameters that move prices only as those do.
        unseen: Parameters that move no price.
        resting: The values of parameters that are not searched and have no default: the fixed one, or the example.
    """

    def __init__(self, model: Model, markets: Collection[str]) -> None:
        own = [p for p in model.parameters if p.name not in ERROR_PARAMETERS]
        self._model, self._markets = model, markets
        self.resting = {p.name: p.example for p in own if p.default is None and p.equals is None} | model.fixed
        levels = _typical_states(model, with_defaults(model, self.resting))
        self._priors: dict[str, Prior] = {name: LogNormal(math.log(x), _STATE_SPREAD) for name, x in levels.items()}
        ranges = with_prior_set(model, {None: PAPER}).priors  # one day's best fit can lie far from any history's
        self._priors |= {p.name: ranges[p.name] for p in own if p.name in ranges}
        self._examples = model.example | levels
        slopes = self._slopes(self._transforms)
        # Of several that act as one, the one with the most room is searched. The VIX sees price jumps only through its
        # scale, which they can raise but not lower, so they come after what moves the factors. Premia come last.
        first = {*levels, *(self._slopes(self._factor_law) if "vix" in markets else ())}
        order = sorted(slopes, key=lambda name: (name not in (*levels, *self.resting), name not in first))
        chosen = _independent({name: slopes[name] for name in order})
        self.names = tuple(name for name in slopes if name in chosen)
        self.absorbed = tuple(name for name in slopes if name not in chosen)
        self.unseen = tuple(name for name in self._priors if name not in slopes)

    def values(self, position: Array) -> tuple[dict[str, float], Array]:
        """Every parameter, and the state."""
        levels = zip(self.names, special.ndtr(position), strict=True)
        return self._completed({name: float(self._priors[name].quantile(level)) for name, level in levels})

    def position(self, given: Mapping[str, float]) -> Array:
        """Of the `given` values; the others are the model's example, moved off the edges of their priors."""
        scores = [special.ndtri(self._priors[name].cdf(given.get(name, self._examples[name]))) for name in self.names]
        reach = np.array([REACH if name in given else 0.6 * REACH for name in self.names])
        return np.clip(scores, -reach, reach)

    def _completed(self, values: Mapping[str, float]) -> tuple[dict[str, float], Array]:
        states = self._model.states
        params = with_defaults(
            self._model, self.resting | {name: x for name, x in values.items() if name not in states}
        )
        return params, np.array([values.get(name, self._examples[name]) for name in states])

    def _slopes(self, function: Callable[[Params, Array], Array]) -> dict[str, Array]:
        """In the log of each value that matters. They are taken off the example, where some may be equal or zero."""
        centre = {
            name: (self._examples[name] or 0.01 * float(prior.quantile(0.8))) * (0.97 + 0.02 * math.sin(place))
            for place, (name, prior) in enumerate(self._priors.items())
        }

        def moved(name: str, step: float) -> Array:
            return function(*self._completed(centre | {name: centre[name] * (1 + step)}))

        size = np.linalg.norm(function(*self._completed(centre)))
        slopes = {name: (moved(name, _STEP) - moved(name, -_STEP)) / (2 * _STEP * size) for name in centre}
        return {name: slope for name, slope in slopes.items() if np.linalg.norm(slope) > _NOISE}

    def _factor_law(self, params: Params, state: Array) -> Array:
        law = self._model.dynamics(params, neutral=True)
        return np.concatenate([law.generator, law.coefficients.volatility, law.coefficients.moves], axis=None)

    def _transforms(self, params: Params, state: Array) -> Array:
        """All that the prices depend on, scaled so that every maturity and frequency counts."""
        parts = []
        if "index" in self._markets:
            constant, loadings = self._model.transform(params, LEWIS + 1j * _FREQUENCIES, _MATURITIES[:, None])
            parts.append((constant + loadings @ state) / np.outer(_MATURITIES, _FREQUENCIES))
        if "vix" in self._markets:
            s = CONTOUR + 10j * _FREQUENCIES
            table = log_moments(self._model.dynamics(params, neutral=True), s, _MATURITIES, PRECISE)
            parts.append((table[:, 0] + state @ table[:, 1:]) / np.abs(s))
        return np.concatenate(parts).ravel().view(float)


def _typical_states(model: Model, params: Params) -> dict[str, float]:
    law = model.dynamics(params, neutral=False)
    means = np.full(len(model.states), 0.1) if law.why_no_stationary_law else law.stationary_moments()[0]
    return dict(zip(model.states, means.tolist(), strict=True))


def _independent(slopes: Mapping[str, Array]) -> list[str]:
    """In order, each name whose slope is no combination of those kept before it."""
    kept: list[str] = []
    for name in slopes:
        if np.linalg.svd([slopes[each] for each in (*kept, name)], compute_uv=False)[-1] > _NOISE:
            kept.append(name)
    return kept
