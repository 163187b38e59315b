"""Minimising the GMM criterion, which has a great many local minima.

They lie along one direction. Larger jumps make the options imply smaller intensities, and since intensities reach the
tens, a change of a tenth turns the phase `s * intensity` right round. So the search first descends on a smooth
stand-in, in which each intensity is measured against its own mean. It then scans that one direction on the
criterion itself, and descends from the deepest dips.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..models.contagion import Contagion
from ..models.contagion.implied import changes, imply
from ..models.contagion.law import Law
from ..models.contagion.moments import MomentConditions, make_rule
from ..models.contagion.panel import MarketsPanel
from ..models.contagion.parameters import law_of, values_of
from ..models.core.errors import InputError
from ..models.core.parameters import Params
from ..models.core.types import Array
from ..samplers.optimise.least_squares import Minimum, minimise

MOST_BRANCHING = 0.98  # beyond it a penalty keeps the intensities stationary
_PENALTY = 2e4  # times the fourth power of the excess: a descent stalls at any sharper wall
_ROUGH_ORDER = 5
_RESOLUTIONS = (1.0, 3.0)  # of the stand-ins: the units into which a mean intensity is divided
_SCALES = np.geomspace(0.72, 1 / 0.72, 23)  # of the jumps, in the scan
_DIPS = 3
_NUDGE = 1e-6
_MOST_SLOPES = 4e7  # entries of the Jacobian


class _MomentsAt:
    """The moments at one position, and last the squared excess of the branching ratio.

    With a `resolution` they are the stand-in's. The intensities are sought from `guess`.
    """

    def __init__(
        self, problem: "GmmProblem", resolution: float | None, position: Array, guess: Array | None = None
    ) -> None:
        self._problem, self._resolution, self.position = problem, resolution, position
        self._law = problem.law(position)
        self.implied = imply(self._law, problem.panel, guess)
        self.residuals = self._residuals(self._law, self.implied.intensities)
        self._slopes = np.zeros((len(position), *self.implied.intensities.shape))  # of the intensities

    def jacobian(self) -> Array:
        laws = [self._problem.law(position) for position in self.position + _NUDGE * np.eye(len(self.position))]
        if count := self._problem.pricing:
            self._slopes[:count] = changes(self._law, self._problem.panel, self.implied, laws[:count]) / _NUDGE
        moved = map(self._residuals, laws, self.implied.intensities + _NUDGE * self._slopes)
        return (np.array(list(moved)) - self.residuals) / _NUDGE

    def moved(self, position: Array) -> "_MomentsAt":
        here = self.implied.intensities
        guess = np.maximum(here + np.tensordot(position - self.position, self._slopes, 1), here / 4)
        return _MomentsAt(self._problem, self._resolution, position, guess)

    def _residuals(self, law: Law, intensities: Array) -> Array:
        self._problem.evaluations += 1
        units = 1.0 if self._resolution is None else (intensities.mean(axis=1) + 0.1) / self._resolution
        values = self._problem.moments(self._resolution).values(law, intensities, units)
        return np.append(values, max(law.branching_ratio - MOST_BRANCHING, 0.0) ** 2)


class GmmProblem:
    """The criterion on one panel, as a sum of squares in coordinates that are about the logs of the parameters."""

    def __init__(self, model: Contagion, panel: MarketsPanel, watch: Callable[[], None] = lambda: None) -> None:
        self.panel, self.evaluations, self._watch = panel, 0, watch
        self._moments, self._rough = (
            MomentConditions(panel, rule, model.dt) for rule in (model.quadrature_rule, make_rule(_ROUGH_ORDER))
        )
        if len(model.quadrature_rule) ** 2 * len(model.markets) ** 2 * len(model.bounds) > _MOST_SLOPES:
            raise InputError(
                f"A rule of {len(model.quadrature_rule):,} nodes needs too much memory here. Take a smaller one."
            )
        self._size, self._names = len(model.markets), list(model.bounds)
        self._template = np.array([model.fixed.get(parameter.name, np.nan) for parameter in model.parameters])
        self._free = np.isnan(self._template)
        self.pricing = int(self._free[: -2 * self._size].sum())  # coordinates; the rest, mu and eta, move no price
        low, high = np.array(list(model.bounds.values())).T
        self._unit = np.where(low * high < 0, np.maximum(-low, high), np.maximum(np.abs(low), np.abs(high)) / 20)
        self._bounds = np.arcsinh(low / self._unit), np.arcsinh(high / self._unit)

    def moments(self, resolution: float | None) -> MomentConditions:
        return self._moments if resolution is None else self._rough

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
        return self._minimise(None, start, tolerance, most_steps)

    def criterion(self, law: Law, intensities: Array) -> float:
        return float(self._moments.by_pair(law, intensities).sum())

    def sandwich(self, position: Array) -> Array:
        """The covariance of the parameters. Those on a bound are held there, and have NaN."""
        point, inside = _MomentsAt(self, None, position), ~np.isin(self._names, self.on_bound(position))
        covariance = np.full((len(position), len(position)), np.nan)
        if inside.any():
            law, slopes = self.law(position), point.jacobian()[inside, :-1]
            covariance[np.ix_(inside, inside)] = self._moments.sandwich(law, point.implied.intensities, slopes)
        stretch = self._unit * np.cosh(position)
        return covariance * np.outer(stretch, stretch)

    def _approach(self, position: Array) -> Array:
        for resolution in _RESOLUTIONS:
            position = self._minimise(resolution, position, 1e-2, 10).position
        return position

    def _scan(self, position: Array) -> list[tuple[float, Array]]:
        """The local minima as the jumps are scaled, and the intensities against them so that prices change little."""
        law, positions, values, point = self.law(position), [], [np.inf], None
        for scale in _SCALES:
            sizes = {"mu_q": law.mu_q * scale, "sigma": law.sigma * scale}
            rates = {"lam_bar": law.lam_bar / scale**1.5, "delta": law.delta / scale**1.5}
            positions.append(self._placed(replace(law, **sizes, **rates)))
            point = point.moved(positions[-1]) if point else _MomentsAt(self, None, positions[-1])
            values.append(float(self._moments.weights @ point.residuals[:-1] ** 2))
        triples = zip(values, values[1:], [*values[2:], np.inf], positions, strict=False)
        return [(value, position) for before, value, after, position in triples if before > value <= after]

    def _minimise(self, resolution: float | None, start: Array, tolerance: float, steps: int) -> Minimum:
        weights = np.append(self.moments(resolution).weights, _PENALTY)
        return minimise(_MomentsAt(self, resolution, start), weights, self._bounds, tolerance, steps, self._watch)

    def _placed(self, law: Law) -> Array:
        return self._position(values_of(law)[self._free])

    def _position(self, values: Array) -> Array:
        return np.clip(np.arcsinh(values / self._unit), *self._bounds)
