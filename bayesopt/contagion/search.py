"""Minimising the criterion, which has a great many local minima.

They lie along one direction. Larger jumps make the options imply smaller intensities, and since intensities reach the
tens, a change of a tenth turns the phase `s * intensity` right round. So the search first descends on a smooth
stand-in, in which each intensity is measured against its own mean. It then scans that one direction on the
criterion itself, and descends from the deepest dips.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..models.contagion import Contagion
from ..models.contagion.implied import imply
from ..models.contagion.law import Law
from ..models.contagion.moments import Moments, make_rule
from ..models.contagion.panel import Panel
from ..models.contagion.parameters import law_of, values_of
from ..models.market import Array
from ..models.parameters import Params
from ..samplers.least_squares import Minimum, Residuals, jacobian, minimise

MOST_BRANCHING = 0.99  # beyond it a penalty keeps the intensities stationary
_PENALTY = 10.0
_ROUGH_ORDER = 5
_RESOLUTIONS = (1.0, 3.0)  # of the stand-ins: the units into which a mean intensity is divided
_SCALES = np.geomspace(0.72, 1 / 0.72, 23)  # of the jumps, in the scan
_DIPS = 3

Watch = Callable[[float], None]


@dataclass(frozen=True, eq=False)
class _Solved:
    """The implied intensities at some parameters, from which those at the next are found in a pass or two."""

    pricing: Array
    intensities: Array


class Problem:
    """The criterion on one panel, as a sum of squares in coordinates that are about the logs of the parameters."""

    def __init__(self, model: Contagion, panel: Panel, watch: Watch = lambda value: None) -> None:
        self.panel, self.evaluations, self._watch = panel, 0, watch
        self._moments, self._rough = (Moments(panel, rule, model.dt) for rule in (model._rule, make_rule(_ROUGH_ORDER)))
        self._size, self._names = len(model.markets), list(model.bounds)
        self._template = np.array([model.fixed.get(parameter.name, np.nan) for parameter in model.parameters])
        self._free = np.isnan(self._template)
        low, high = np.array(list(model.bounds.values())).T
        self._unit = np.where(low * high < 0, np.maximum(-low, high), np.maximum(np.abs(low), np.abs(high)) / 20)
        self._bounds = np.arcsinh(low / self._unit), np.arcsinh(high / self._unit)

    def position(self, values: Params) -> Array:
        return self._position(np.array([values[name] for name in self._names]))

    def values(self, position: Array) -> dict[str, float]:
        return dict(zip(self._names, (self._unit * np.sinh(position)).tolist(), strict=True))

    def law(self, position: Array) -> Law:
        values = self._template.copy()
        values[self._free] = self._unit * np.sinh(position)
        return law_of(values, self._size)

    def on_bound(self, position: Array) -> list[str]:
        gaps = np.minimum(position - self._bounds[0], self._bounds[1] - position)
        return [name for name, gap in zip(self._names, gaps, strict=True) if gap < 1e-6]

    def start(self, rng: np.random.Generator | None = None) -> Array:
        """The middle of the ranges or a random point of them, with the deltas cut to a branching ratio of a half."""
        low, high = self._bounds
        law = self.law(low + (high - low) * (0.5 if rng is None else rng.uniform(0.15, 0.85, len(low))))
        return self._placed(replace(law, delta=law.delta * 0.5 / max(law.branching_ratio, 0.5)))

    def search(self, starts: Sequence[Array], near: Sequence[Array] = ()) -> Minimum:
        """The lowest minimum found from `starts`, which may be anywhere, or straight down from those `near` one."""
        dips = sorted((dip for start in starts for dip in self._scan(self._approach(start))), key=lambda dip: dip[0])
        deepest = [position for _, position in dips[: _DIPS + len(starts) - 1]]
        rough = [self.descend(position, 3e-3, 15) for position in (*deepest, *near)]
        return self.descend(min(rough, key=lambda each: each.value).position)

    def descend(self, start: Array, tolerance: float = 1e-4, most_steps: int = 150) -> Minimum:
        """To the nearest minimum of the criterion."""
        return self._minimise(self._moments, None, start, tolerance, most_steps)

    def criterion(self, law: Law, intensities: Array) -> float:
        return float(self._moments.by_pair(law, intensities).sum())

    def sandwich(self, position: Array) -> Array:
        """The covariance of the parameters. Those on a bound are held there, and have NaN."""
        residuals, nearby = self._residuals(self._moments, None)(position)
        inside = ~np.isin(self._names, self.on_bound(position))
        law, covariance = self.law(position), np.full((len(position), len(position)), np.nan)
        if inside.any():
            slopes = jacobian(nearby, position, residuals)[inside, :-1]
            covariance[np.ix_(inside, inside)] = self._moments.sandwich(law, imply(law, self.panel).intensities, slopes)
        stretch = self._unit * np.cosh(position)
        return covariance * np.outer(stretch, stretch)

    def _approach(self, position: Array) -> Array:
        for resolution in _RESOLUTIONS:
            position = self._minimise(self._rough, resolution, position, 1e-2, 10).position
        return position

    def _scan(self, position: Array) -> list[tuple[float, Array]]:
        """The local minima as the jumps are scaled, and the intensities against them so that prices change little."""
        law, function, points = self.law(position), self._residuals(self._moments, None), []
        for scale in _SCALES:
            sizes = {"mu_q": law.mu_q * scale, "sigma": law.sigma * scale}
            point = self._placed(replace(law, **sizes, lam_bar=law.lam_bar / scale**1.5, delta=law.delta / scale**1.5))
            residuals, function = function(point)
            points.append((float(self._moments.weights @ residuals[:-1] ** 2), point))
        values = np.array([np.inf, *(value for value, _ in points), np.inf])
        return [points[at] for at in np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:]))]

    def _minimise(
        self, moments: Moments, resolution: float | None, start: Array, tolerance: float, steps: int
    ) -> Minimum:
        function, weights = self._residuals(moments, resolution), np.append(moments.weights, _PENALTY)
        return minimise(function, weights, start, self._bounds, tolerance, steps, self._watch)

    def _residuals(self, moments: Moments, resolution: float | None, near: _Solved | None = None) -> Residuals:
        def residuals(position: Array) -> tuple[Array, Residuals]:
            self.evaluations += 1
            law = self.law(position)
            solved, pricing = near, values_of(law)[: -2 * self._size]  # mu and eta do not move prices
            if solved is None or not np.array_equal(pricing, solved.pricing):
                solved = _Solved(
                    pricing, imply(law, self.panel, None if near is None else near.intensities).intensities
                )
            units = 1.0 if resolution is None else (solved.intensities.mean(axis=1) + 0.1) / resolution
            excess = max(law.branching_ratio - MOST_BRANCHING, 0.0)
            values = moments.values(law, solved.intensities, units)
            return np.append(values, excess), self._residuals(moments, resolution, solved)

        return residuals

    def _placed(self, law: Law) -> Array:
        return self._position(values_of(law)[self._free])

    def _position(self, values: Array) -> Array:
        return np.clip(np.arcsinh(values / self._unit), *self._bounds)
