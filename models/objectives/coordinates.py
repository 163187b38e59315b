"""Unconstrained coordinates in which the posterior is close to an ellipsoid.

Options pin `kappa theta`, `kappa - eta_v` and the risk-neutral jump means, so those are coordinates. Each is mapped
from the real line onto the interval that the priors leave it, given the coordinates before it: any position is inside
the priors, however narrow they are.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..core.parameters import Parameter
from ..core.priors import Prior

Interval = tuple[float, float]
Choose = Callable[[Interval, float], float]
"""(interval, hint) -> the next quantity's value, inside the interval."""


class Axis(NamedTuple):
    place: int
    interval: Interval


@dataclass(frozen=True)
class _Block:
    """A parameter, with the free ones that are sampled in combination with it."""

    anchor: str
    factor: str | None
    premium: str | None
    floor: float  # of the anchor less its premium


class Coordinates:
    def __init__(
        self, parameters: Sequence[Parameter], priors: Mapping[str, Prior], floors: Mapping[str, float]
    ) -> None:
        """`priors` has the free parameters; `floors` the least risk-neutral value of those that have one."""
        self._ranges = {name: (prior.low, prior.high) for name, prior in priors.items()}
        free = [parameter for parameter in parameters if parameter.name in priors]
        factors = {p.times: p.name for p in free if p.times in priors}
        premia = {p.premium_on: p.name for p in free if p.premium_on in priors}
        partners = {*factors.values(), *premia.values()}
        self._blocks = [
            _Block(p.name, factors.get(p.name), premia.get(p.name), floors.get(p.name, -math.inf))
            for p in free
            if p.name not in partners
        ]

    def values(self, position: Sequence[float]) -> tuple[dict[str, float], float]:
        """The parameters, and the log of the Jacobian of the map to them."""
        coordinates, log_jacobian = iter(position), 0.0

        def choose(interval: Interval, hint: float) -> float:
            nonlocal log_jacobian
            value, log_slope = constrain(next(coordinates), *interval)
            log_jacobian += log_slope
            return value

        values = self._walk(choose, dict.fromkeys(self._ranges, 0.0))
        return values, log_jacobian - sum(math.log(values[block.anchor]) for block in self._blocks if block.factor)

    def position(self, values: Mapping[str, float]) -> list[float]:
        """The inverse of `values`. A value outside its prior is brought inside."""
        position: list[float] = []

        def choose(interval: Interval, hint: float) -> float:
            position.append(unconstrain(hint, *interval))
            return constrain(position[-1], *interval)[0]

        self._walk(choose, values)
        return position

    def axes(self) -> dict[str, Axis]:
        """Each coordinate, at the origin. A product goes by its factor's name, and a difference by its premium's."""
        intervals: list[Interval] = []

        def choose(interval: Interval, hint: float) -> float:
            intervals.append(interval)
            return constrain(0.0, *interval)[0]

        self._walk(choose, dict.fromkeys(self._ranges, 0.0))
        names = [name for block in self._blocks for name in (block.factor, block.premium, block.anchor) if name]
        return {name: Axis(place, intervals[place]) for place, name in enumerate(names)}

    def _walk(self, choose: Choose, hints: Mapping[str, float]) -> dict[str, float]:
        values = {}
        for block in self._blocks:
            (low, high), hint = self._ranges[block.anchor], hints[block.anchor]
            if block.factor:
                least, most = self._ranges[block.factor]
                product = choose((low * least, high * most), hint * hints[block.factor])
                low, high = max(low, product / most), min(high, product / least if least > 0 else math.inf)
            if block.premium:
                least, most = self._ranges[block.premium]
                neutral = choose((max(low - most, block.floor), high - least), hint - hints[block.premium])
                low, high = max(low, neutral + least), min(high, neutral + most)
            anchor = values[block.anchor] = choose((low, high), hint)
            if block.factor:
                values[block.factor] = product / anchor
            if block.premium:
                values[block.premium] = anchor - neutral
        return values


def constrain(x: float, low: float, high: float) -> tuple[float, float]:
    """A point of the interval, and the log of its slope in `x`."""
    if low == -math.inf and high == math.inf:
        return x, 0.0
    if high == math.inf:
        return low + math.exp(x), x
    if low == -math.inf:
        return high - math.exp(-x), -x
    odds = math.exp(-abs(x))
    gap = (high - low) * odds / (1 + odds)
    return (low + gap if x < 0 else high - gap), math.log(high - low) - abs(x) - 2 * math.log1p(odds)


def unconstrain(value: float, low: float, high: float) -> float:
    if not low < value < high:
        return (-1.0 if value <= low else 1.0) if math.isfinite(high - low) else 0.0
    if low == -math.inf and high == math.inf:
        return value
    return (math.log(value - low) if low > -math.inf else 0.0) - (math.log(high - value) if high < math.inf else 0.0)
