"""Elementary functions without branches or library calls, so that loops over them use vector instructions.

All are plain IEEE arithmetic, so they run on any processor. Their error is below 1e-11.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.polynomial import Chebyshev, Polynomial
from scipy import special

from .jit import elementary
from .types import Array

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)
_LOG_2 = math.log(2)
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to an integer, which lands in the low bits
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_SHORT = 10  # the highest degree for Horner's rule alone
_MILLS_PIVOT = 5.0
_MIDDLE_LOG_T, _HALF_LOG_T = 1.9, 1.75  # tails from a half to the least that `log` takes


def fitted_polynomial(function: Callable[[Array], Array], low: float, high: float, degree: int) -> Any:
    """A near-minimax polynomial as straight-line code: a loop over its coefficients would stop callers vectorising."""
    series = Chebyshev.interpolate(function, degree, domain=(low, high)).convert(kind=Polynomial)

    def evaluate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def step(high: Any, x: Any, low: Any) -> Any:
            return builder.fadd(builder.fmul(high, x, flags=["contract"]), low, flags=["contract"])

        terms, (x,) = [context.get_constant(types.float64, float(each)) for each in series.coef], arguments
        while degree > _SHORT and len(terms) > 3:  # Estrin's pairs, which do not wait for one another
            pairs = [step(high, x, low) for low, high in zip(terms[::2], terms[1::2], strict=False)]
            terms, x = pairs + terms[2 * len(pairs) :], builder.fmul(x, x)
        return reduce(lambda total, term: step(total, x, term), reversed(terms))

    return intrinsic(lambda context, x: (types.float64(types.float64), evaluate))


def _scaled_mills(folded: Array) -> Array:
    x = _MILLS_PIVOT * (1 + folded) / (1 - folded)
    return special.erfcx(x / math.sqrt(2)) * math.sqrt(math.pi / 2) * (x + _MILLS_PIVOT)


def _quantile_shortfall(place: Array) -> Array:
    """Of a normal quantile from `t = sqrt(-2 log(tail))`, times t."""
    t = np.exp(_MIDDLE_LOG_T + _HALF_LOG_T * place)
    return t * (t + special.ndtri_exp(-t * t / 2))


_exp_series = fitted_polynomial(np.exp, -_LOG_2 / 2, _LOG_2 / 2, 8)
_atanh_series = fitted_polynomial(lambda s: 2 * np.arctanh(np.sqrt(s)) / np.sqrt(s), 0, (3 - math.sqrt(8)) ** 2, 5)
_sin_series = fitted_polynomial(lambda s: np.sin(np.pi * np.sqrt(s)) / np.sqrt(s), 0, 0.25, 6)
_cos_series = fitted_polynomial(lambda s: np.cos(np.pi * np.sqrt(s)), 0, 0.25, 6)
_mills_series = fitted_polynomial(_scaled_mills, -1, 1, 16)
_quantile_series = fitted_polynomial(_quantile_shortfall, -1, 1, 18)


def _bit_cast(source: Any, target: Any) -> Any:
    def typer(context: Any, value: Any) -> Any:
        return target(source), lambda context, builder, _, args: builder.bitcast(
            args[0], context.get_value_type(target)
        )

    return intrinsic(typer)


_to_bits = _bit_cast(types.float64, types.int64)
_from_bits = _bit_cast(types.int64, types.float64)


@elementary
def exp(x: float) -> float:
    """e^x for x up to 709; zero below -708 and for NaN."""
    shifted = x * (1 / _LOG_2) + _ROUNDER
    power_of_two = _from_bits((_to_bits(shifted) + 1023) << 52)
    value = _exp_series(x - (shifted - _ROUNDER) * _LOG_2) * power_of_two
    return value if x > -708.0 else 0.0


@elementary
def log(x: float) -> float:
    """The natural logarithm of a finite number; minus infinity at or below 1e-307."""
    exponent = (_to_bits(x) - _SQRT_HALF_BITS) >> 52
    mantissa = _from_bits(_to_bits(x) - (exponent << 52))
    ratio = (mantissa - 1) / (mantissa + 1)
    value = ratio * _atanh_series(ratio * ratio) + np.int32(exponent) * _LOG_2
    return value if x > 1e-307 else -np.inf


@elementary
def cos_sin(x: float) -> tuple[float, float]:
    """Cosine and sine. The error grows as 1e-16 |x|."""
    turns = x * (0.5 / math.pi)
    turns -= (turns + _ROUNDER) - _ROUNDER
    half_sin = turns * _sin_series(turns * turns)
    return 1 - 2 * half_sin * half_sin, 2 * half_sin * _cos_series(turns * turns)


@elementary
def mills_ratio(x: float) -> float:
    """The normal tail probability over the normal density, for x >= 0."""
    inverse = 1 / (x + _MILLS_PIVOT)
    return _mills_series(1 - 2 * _MILLS_PIVOT * inverse) * inverse


@elementary
def upper_quantile(tail: float) -> float:
    """The x above which a standard normal has the probability `tail`."""
    squared = -2 * log(max(min(tail, 1 - tail), 1e-300))
    size = (squared - _quantile_series((log(squared) / 2 - _MIDDLE_LOG_T) / _HALF_LOG_T)) / math.sqrt(squared)
    return size if tail < 0.5 else -size


@elementary
def uniform(seed: int, counter: int) -> float:
    """Number `counter` of the stream `seed`, strictly inside (0, 1): SplitMix64 (Steele, Lea and Flood 2014)."""
    bits = np.uint64(seed) + np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    return (float(np.int64(bits >> np.uint64(12))) + 0.5) * 2.0**-52


@elementary
def clamp(x: float, low: float, high: float) -> float:
    """NaN gives `low`. Every number that becomes an index passes through here, since kernels check no bounds."""
    return (x if x < high else high) if x > low else low


@elementary
def largest(values: Array) -> float:
    """The maximum of values without NaN, found on integers with the same order, since only those vectorise."""
    top = _flip(_to_bits(-np.inf))
    for i in range(len(values)):
        top = max(top, _flip(_to_bits(values[i])))
    return _from_bits(_flip(top))


@elementary
def _flip(bits: int) -> int:
    return bits ^ ((bits >> 63) & 0x7FFFFFFFFFFFFFFF)
