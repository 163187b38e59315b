"""Coordinates for the sums that option prices pin, whatever their parts.

Under the pricing measure, jumps and a floor trade off against the diffusion in three sums:

    the inflow of variance    kappa theta + lam mu_v
    the constant variance     v_floor + lam E[Js^2]
    their long-run total      inflow + (kappa - eta_v) constant

In the logs of its parts, a pinned sum is a thin, bent ridge. So the log of each sum becomes a coordinate, beside the
log of the ratio of its two parts. The map is one to one for any model, but it straightens only the one-factor family.

Where a short sample leaves a fast reversion open, it pins the total over the reversion. So a positive reversion goes by
its inverse sinh, which is its log once it is large.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .coordinates import Coordinates, constrain
from .editions import BENT_REVERSION

_LINE, _POSITIVE = (-math.inf, math.inf), (0, math.inf)
_FAST = 3.0  # a reversion


class _Sum(NamedTuple):
    """Of two positive quantities, by the places of their logs. The second is multiplied by the `rates`."""

    first: int
    second: int
    rates: tuple[str, ...]


class TotalCoordinates:
    """A sum is left out if a prior bounds one of its parts, whose plain coordinate is then no log."""

    def __init__(self, plain: Coordinates, fixed: Mapping[str, float], edition: int) -> None:
        self._plain, self._axes, self._fixed = plain, plain.axes(), fixed
        self._reversion = self._place(_LINE, "eta_v") if edition >= BENT_REVERSION else None
        jumps = "lam" in self._axes or fixed.get("lam", 0) > 0
        inflow = self._place(_POSITIVE, "theta") if "kappa" in self._axes else None
        variance_jump = self._place(_POSITIVE, "eta_jv", "mu_v") if jumps else None
        mean, sd = self._place(_LINE, "eta_js", "mu_s"), self._place(_POSITIVE, "sigma_s")
        self._return_jump = (mean, sd) if jumps and mean is not None and sd is not None else None
        self._variance_jump = variance_jump
        floor, square = self._place(_POSITIVE, "v_floor"), sd if self._return_jump else None
        constant, rates = (square, ("lam", "reversion")) if floor is None else (floor, ("reversion",))
        sums: list[tuple[int | None, int | None, tuple[str, ...]]]
        sums = [(inflow, variance_jump, ("lam",)), (floor, square, ("lam",))]
        sums += [(inflow, constant, rates)] if self._place(_LINE, "eta_v") is not None else []
        self._sums = [_Sum(a, b, rates) for a, b, rates in sums if a is not None and b is not None]

    def values(self, position: Sequence[float]) -> tuple[dict[str, float], float]:
        """As `Coordinates.values`. The step from a sum and a ratio to the two logs keeps volumes."""
        x, log_jacobian = list(position), 0.0
        if (at := self._reversion) is not None and x[at] > 0:
            x[at], log_jacobian = _FAST * math.sinh(x[at] / _FAST), math.log(math.cosh(x[at] / _FAST))
        for first, second, rates in reversed(self._sums):
            x[first] -= _softplus(x[second])
            x[second] += x[first] - self._log_rate(x, rates)
        if self._return_jump:
            mean, sd = self._return_jump
            log_size, angle = x[sd] / 2, x[mean]
            x[mean] = math.exp(log_size) * math.tanh(angle) - self._leverage(x)
            x[sd] = log_size - math.log(math.cosh(angle))
            log_jacobian += log_size - math.log(2)
        values, log_slope = self._plain.values(x)
        return values, log_slope + log_jacobian

    def position(self, values: Mapping[str, float]) -> list[float]:
        x = self._plain.position(values)
        if self._return_jump:  # its mean and sd become an angle and the log of the sum of their squares
            mean, sd = self._return_jump
            x[mean] = math.asinh((x[mean] + self._leverage(x)) / math.exp(x[sd]))
            x[sd] = 2 * (x[sd] + math.log(math.cosh(x[mean])))
        for first, second, rates in self._sums:
            x[second] += self._log_rate(x, rates) - x[first]
            x[first] += _softplus(x[second])
        if (at := self._reversion) is not None and x[at] > 0:
            x[at] = _FAST * math.asinh(x[at] / _FAST)
        return x

    def _place(self, interval: tuple[float, float], *names: str) -> int | None:
        """Of the first name that is free, if its coordinate ranges over that interval."""
        axis = next((self._axes[name] for name in names if name in self._axes), None)
        return axis.place if axis and axis.interval == interval else None

    def _value(self, x: Sequence[float], name: str) -> float:
        axis = self._axes.get(name)
        return constrain(x[axis.place], *axis.interval)[0] if axis else self._fixed.get(name, 0.0)

    def _leverage(self, x: Sequence[float]) -> float:
        """What the variance jump adds to the mean return jump."""
        return 0.0 if self._variance_jump is None else self._value(x, "rho_j") * math.exp(x[self._variance_jump])

    def _log_rate(self, x: Sequence[float], rates: Sequence[str]) -> float:
        """The reversion may be negative, so a positive function of it stands in."""
        each = (self._value(x, name) if name == "lam" else _softplus(self._value(x, "eta_v")) for name in rates)
        return math.log(math.prod(each))


def _softplus(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))
