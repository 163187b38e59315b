"""An option panel as a function of the spot variance: each day's quotes reduce to one piecewise polynomial."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts2
from numpy.typing import NDArray

from ..core.jit import inline
from ..core.market_data import MarketData
from ..core.types import Array
from ..core.vector_math import LOG_SQRT_2PI, clamp
from .black import black_vega, implied_volatility
from .error_scales import contract_terms, error_scale, quote_powers
from .fourier import Transform
from .interpolation import power_coefficients
from .surface import ErrorSurface

_TERMS = 16  # of each piece
_POINTS = (chebpts2(_TERMS) + 1) / 2
_SHARP = 1e-3  # the sd of sqrt(V) that a day's quotes leave, down to which two pieces suffice
_SHARPEST = 1000.0  # times that


class OptionTerm(NamedTuple):
    """The log-density of each date's quotes, as a function of sqrt(V) for `evaluate`."""

    coefficients: Array  # (date, piece, power), highest power first
    quoted: NDArray[np.bool_]
    pivot: float
    top: float  # the highest volatility covered; the density is held constant beyond
    width: float  # about the sd of sqrt(V) that the most informative day leaves
    widths: Array  # the same by date

    @classmethod
    def absent(cls, dates: int) -> "OptionTerm":
        return cls(np.zeros((0, 1, _TERMS)), np.zeros(dates, dtype=bool), 1.0, 0.0, math.inf, np.full(dates, math.inf))

    def during(self, dates: slice) -> "OptionTerm":
        widths = self.widths[dates]
        return self._replace(
            coefficients=self.coefficients[dates], quoted=self.quoted[dates], width=float(widths.min()), widths=widths
        )


class QuoteErrors(NamedTuple):
    """Each quote's standardised, weighted pricing error, in the same form."""

    coefficients: Array  # (quote, piece, power)
    starts: NDArray[np.int64]  # of each date's quotes
    constants: Array  # by date, the log-density at zero error

    @classmethod
    def absent(cls) -> "QuoteErrors":
        return cls(np.zeros((0, 1, _TERMS)), np.zeros(0, dtype=np.int64), np.zeros(0))


@inline
def evaluate(term: OptionTerm, pieces: Array, volatility: float) -> float:
    """A piecewise polynomial."""
    piece, x = locate(term, len(pieces), volatility)
    return polynomial(pieces, piece, x)


@inline
def locate(term: OptionTerm, count: int, volatility: float) -> tuple[np.uint32, float]:
    """One of `count` pieces, and a place in it from -1 to 1. They are even in `volatility / (volatility + pivot)`."""
    place = count * clamp((1 + term.pivot / term.top) * volatility / (volatility + term.pivot), 0.0, 1 - 1e-12)
    piece = np.uint32(place)
    return piece, 2 * (place - piece) - 1


@inline
def polynomial(pieces: Array, piece: np.uint32, x: float) -> float:
    # Even and odd powers are summed apart, to halve the chain of dependent steps.
    square, odd, even = x * x, pieces[piece, 0], pieces[piece, 1]
    for power in range(2, _TERMS, 2):
        odd, even = odd * square + pieces[piece, power], even * square + pieces[piece, power + 1]
    return odd * x + even


class Panel:
    """Everything about the quotes that does not depend on the parameters.

    Args:
        weight: The power of each quote's density; see `quote_powers`.
        errors: What the error's sd is proportional to: one of `ERROR_SCALES`.
        refinement: Multiplies the density of the pricing lattice.
    """

    def __init__(self, data: MarketData, weight: str | float, errors: str, refinement: float) -> None:
        quotes, dates = data.quotes, len(data.dates)
        day = data.dates.get_indexer(quotes["date"]).astype(np.int64)
        price, call, contract = (
            quotes["price"].to_numpy(float),
            (quotes["type"] == "C").to_numpy(),
            contract_terms(quotes),
        )
        forward, strike, maturity, discount = contract.values()
        implied = implied_volatility(price, call=call, **contract)
        k = np.log(strike / forward)
        daily = _daily_volatility(implied, k / np.sqrt(maturity), day, dates)
        self.volatility = float(np.median(daily))
        self.longest_maturity = float(maturity.max())
        # A noisy quote may have no implied volatility; the day's level stands in.
        vega = black_vega(np.where(np.isfinite(implied) & (implied > 0), implied, daily[day]), **contract)
        unit = error_scale(errors, quotes, implied)
        counts = np.bincount(day, minlength=dates)
        power = quote_powers(weight, day, dates)
        self.typical_error = float(np.median(0.05 * self.volatility * vega / unit))
        self._starts = np.append(0, np.cumsum(counts))
        self._total_power = np.bincount(day, power, dates)
        self._log_units = np.bincount(day, power * (np.log(unit) + LOG_SQRT_2PI), dates)
        self._information = np.bincount(day, power * (vega / unit) ** 2, dates)
        self._pivot, self._top = 2 * self.volatility, max(3 * float(daily.max()), 8 * self.volatility)
        demand = _accuracy_demand(float(self._total_power.max()), errors)
        self._pieces, self._refinement = round(2 * demand * refinement), refinement
        self._surface = ErrorSurface(
            k=k,
            maturity=maturity,
            target=price / (discount * forward) + np.where(call, 0, -np.expm1(k)),
            scale=np.sqrt(power) * discount * forward / unit,
            row=day,
            volatility=self.volatility,
            refinement=refinement * demand**0.3,
        )

    def term(self, transform: Transform, error_sd: float) -> OptionTerm:
        """The log-density of every date's quotes (equation C.8 of Dufays et al.)."""
        squares = self._surface.squared_sums(transform, self._variances(error_sd), len(self._total_power))
        coefficients = _fitted(squares)
        _lift_unresolved(coefficients, squares.reshape(coefficients.shape), error_sd**2)
        coefficients *= -0.5 / error_sd**2
        coefficients[..., -1] += self._constants(error_sd)[:, None]
        with np.errstate(divide="ignore"):
            widths = error_sd / np.sqrt(self._information)
        return OptionTerm(coefficients, self._total_power > 0, self._pivot, self._top, float(widths.min()), widths)

    def quote_errors(self, transform: Transform, error_sd: float) -> QuoteErrors:
        coefficients = _fitted(self._surface.errors(transform, self._variances(error_sd))) / error_sd
        return QuoteErrors(coefficients, self._starts, self._constants(error_sd))

    def _variances(self, error_sd: float) -> Array:
        """Each piece's Chebyshev points. Sharper quotes need more digits of their squared errors, so more pieces."""
        sharpness = min(_SHARP * math.sqrt(self._information.max()) / error_sd, _SHARPEST)
        pieces = max(self._pieces, math.ceil(2 * self._refinement * sharpness**0.2))
        share = (np.arange(pieces)[:, None] + _POINTS).ravel() / pieces * self._top / (self._top + self._pivot)
        return (self._pivot * share / (1 - share)) ** 2

    def _constants(self, error_sd: float) -> Array:
        return -self._log_units - self._total_power * math.log(error_sd)


def _fitted(values: Array) -> Array:
    return power_coefficients(values.reshape(len(values), -1, _TERMS))


def _lift_unresolved(coefficients: Array, squares: Array, error_variance: float) -> None:
    """Under an explosive variance prices leap near V = 0, and a polynomial through the squared errors dips below zero.

    That would pass for a wonderful fit. Such a piece is raised by more than it can dip, as its last terms tell.
    """
    last_terms = (np.abs(coefficients[..., 0]) + 2 * np.abs(coefficients[..., 1])) / 2.0 ** (_TERMS - 2)
    if (rough := last_terms > 0.1 * error_variance).any():
        dips = 10 * last_terms[rough]
        coefficients[..., -1][rough] += np.where(dips > squares[rough].min(axis=-1), dips, 0.0)


def _accuracy_demand(daily_power: float, errors: str) -> float:
    """Above 1 where a day's quotes weigh more, or where cheap options, whose prices bend most, weigh as much as any."""
    return min(max(daily_power, 1) ** 0.25 * (1 if errors == "absolute" else 5), 8)


def _daily_volatility(implied: Array, m: Array, day: NDArray[np.int64], dates: int) -> Array:
    """Each date's implied volatility near the money; the median of those where a date has none."""
    known = np.isfinite(implied) & (implied > 0)
    nearness = 1 / (0.01 + (m[known] / np.median(implied[known])) ** 2) ** 2 if known.any() else np.zeros(0)
    total = np.bincount(day[known], nearness, dates)
    daily = np.bincount(day[known], nearness * implied[known], dates)[total > 0] / total[total > 0]
    filled = np.full(dates, np.median(daily) if known.any() else 0.2)
    filled[total > 0] = daily
    return filled
