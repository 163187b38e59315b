"""A user's plain function as a sampler's target: checked, freed of its bounds, and given a scale."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..models.core.errors import InputError, require_known
from ..models.core.types import Array
from ..models.objectives.coordinates import constrain, unconstrain
from ..samplers.core.protocols import Estimator, Map
from ..samplers.core.smooth import forgiving

Bound = tuple[float | None, float | None] | None
Bounds = Sequence[Bound] | Mapping[str, Bound]

MANY_PARAMETERS = 20  # from here on, moves steered by an emulator beat independent proposals
MOST_PARAMETERS = 60  # the emulator's fit grows as their fifth power
_DOUBLINGS = 60
_FAR = 1e-5  # a bound is far if the density falls on both sides of the start within this share of the way to it
_AT_A_BOUND = -200.0  # a log-Jacobian: the function may well underflow there
_ENDLESS = 32.0  # in logs: a density that rises this far towards a bound has a spike there, and no scale


class FunctionTarget:
    efforts = (1,)

    def __init__(
        self,
        function: Callable[[Any], float],
        start: ArrayLike | Mapping[str, float],
        names: Sequence[str] | None,
        bounds: Bounds | None,
        map: Map = map,
    ) -> None:
        if not callable(function):
            raise InputError(f"log_density must be a function of the parameters, not {function!r}.")
        self._function, self._by_name, self._map = function, isinstance(start, Mapping), map
        given = _numbers(list(start.values()) if isinstance(start, Mapping) else start)
        self._scalar, values = given.ndim == 0, np.atleast_1d(given)
        self.dimension, self.names = len(values), _names(start, names, len(values))
        self.screens = self.dimension >= MANY_PARAMETERS
        self._bounds = _intervals(bounds, self.names)
        for name, value, (low, high) in zip(self.names, values, self._bounds, strict=True):
            if not low < value < high:
                raise InputError(
                    f"The start has {name} = {value:g}. It must lie strictly between {low:g} and {high:g}."
                )
        if self._call(values) == -math.inf:
            raise InputError(f"log_density is -inf at the start, {self._shown(values)}. Start where it is finite.")
        self._mapped = list(map(partial(self._near_bounds, values), range(self.dimension)))
        self.origin = np.array([unconstrain(x, *each) for x, each in zip(values, self._mapped, strict=True)])
        self._scales = np.array(list(map(self._scale, range(self.dimension))))

    def point(self, position: Array) -> tuple[Array, float]:
        """The parameters at a position, and the log of the Jacobian."""
        pairs = [constrain(x, *interval) for x, interval in zip(position.tolist(), self._mapped, strict=True)]
        return np.array([value for value, _ in pairs]), sum(log_slope for _, log_slope in pairs)

    def start(self, rng: np.random.Generator) -> Array:
        return self.many_starts(rng, 1)[0]

    def many_starts(self, rng: np.random.Generator, count: int) -> list[Array]:
        return list(self._map(self._within_support, list(self._scales * rng.standard_normal((count, self.dimension)))))

    def _within_support(self, offset: Array) -> Array:
        for _ in range(_DOUBLINGS):
            if self._height(self.origin + offset) > -math.inf:
                return np.asarray(self.origin + offset)
            offset /= 2
        return self.origin.copy()

    def smooth_terms(self, position: Array) -> Array:
        return np.array([self._height(position)])

    def estimator(self, centre: Array, effort: int) -> Estimator:
        return self._height

    def _height(self, position: Array, seed: int = 0) -> float:
        try:
            values, log_slope = self.point(position)
        except OverflowError:
            return -math.inf
        try:
            return self._call(values) + log_slope if self._inside(values) else -math.inf
        except (ArithmeticError, ValueError):
            if log_slope < _AT_A_BOUND:
                return -math.inf
            raise

    def _inside(self, values: Array) -> bool:
        return all(low < value < high for value, (low, high) in zip(values.tolist(), self._bounds, strict=True))

    def _near_bounds(self, start: Array, axis: int) -> tuple[float, float]:
        """The bounds to map the real line onto. One so far off that the map would round the draws is only a wall."""
        unit, here = np.eye(self.dimension)[axis], self._call(start)

        def is_far(bound: float) -> bool:
            points = [start + side * _FAR * (bound - start[axis]) * unit for side in (-1, 1)]
            return all(not self._inside(point) or forgiving(self._at)(point, 0) < here - 2 for point in points)

        low, high = self._bounds[axis]
        return (
            -math.inf if math.isinf(low) or is_far(low) else low,
            math.inf if math.isinf(high) or is_far(high) else high,
        )

    def _at(self, values: Array, seed: int) -> float:
        return self._call(values)

    def _call(self, values: Array) -> float:
        listed = values.tolist()
        argument = dict(zip(self.names, listed, strict=True)) if self._by_name else values.copy()
        result = self._function(listed[0] if self._scalar else argument)
        if np.size(result) != 1 or np.asarray(result).dtype.kind not in "fiu":
            kind = f"{np.size(result)} values. Sum them" if np.size(result) > 1 else repr(result)
            raise InputError(f"log_density must return one real number, but returned {kind}.")
        if not (height := float(np.asarray(result).item())) < math.inf:
            raise InputError(
                f"log_density returned {height} at {self._shown(values)}. "
                "Return -inf outside the support, or give `bounds`."
            )
        return height

    def _scale(self, axis: int) -> float:
        """A step along one coordinate that reaches past the top of the density, but stays within its support."""
        unit, here = np.eye(self.dimension)[axis], self._height(self.origin)

        def rise(step: float) -> float:
            return max(self._height(self.origin + side * step * unit) for side in (-1, 1)) - here

        bounded = np.isfinite(self._mapped[axis]).any()
        step = 0.5 if bounded else 0.5 * max(abs(float(self.origin[axis])), 1.0)
        for _ in range(_DOUBLINGS):
            if rise(step) > -1e4:
                break
            step /= 2
        for _ in range(_DOUBLINGS):
            if rise(2 * step) < -2:
                return 1.0 if bounded and step > _ENDLESS else step
            step *= 2
        raise InputError(f"log_density does not fall off as {self.names[axis]} moves away. Give it bounds or a prior.")

    def _shown(self, values: Array) -> str:
        return ", ".join(f"{name} = {value:g}" for name, value in zip(self.names, values, strict=True))


def _numbers(start: object) -> Array:
    try:
        values = np.array(start, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim > 1 or not values.size or not np.isfinite(values).all():
        raise InputError(f"start must be one point: a finite number, or a flat list or a dict of them, not {start!r}.")
    if values.size > MOST_PARAMETERS:
        raise InputError(f"The sampler takes up to {MOST_PARAMETERS} parameters, not {values.size:,}.")
    return values


def _names(start: object, names: Sequence[str] | None, count: int) -> tuple[str, ...]:
    if isinstance(start, Mapping):
        if names is not None:
            raise InputError("The keys of start already name the parameters. Leave out `names`.")
        names = list(start)
    if names is None:
        return tuple(f"x{index}" for index in range(count))
    found = (names,) if isinstance(names, str) else tuple(names)
    if not all(isinstance(name, str) for name in found) or not len(found) == len(set(found)) == count:
        raise InputError(f"The {count} parameters need as many different names, as text, not {names!r}.")
    if {"chain", "draw"} & set(found):
        raise InputError("ArviZ keeps the names 'chain' and 'draw' for itself. Rename that parameter.")
    return found


def _intervals(bounds: Bounds | None, names: Sequence[str]) -> list[tuple[float, float]]:
    if bounds is None or isinstance(bounds, Mapping):
        for name in bounds or {}:
            require_known(name, names, "parameter in bounds")
        bounds = [(bounds or {}).get(name) for name in names]
    try:
        pairs = [(None, None) if pair is None else pair for pair in bounds]
        found = [(-math.inf if a is None else float(a), math.inf if b is None else float(b)) for a, b in pairs]
    except (TypeError, ValueError):
        found = []
    if len(found) != len(names) or not all(low < high for low, high in found):
        raise InputError(
            f"bounds needs (low, high), the lower first, for each of the {len(names)} parameters, not {bounds!r}."
        )
    return found
