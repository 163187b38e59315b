"""The law of one market's pricing errors, for the filters of any number of factors."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..affine.protocol import AffineModel
from ..core.error_parameters import INDEX_OPTION_ERRORS, SIGMA_C, SIGMA_FUTURE, VIX_OPTION_ERRORS
from ..core.errors import InputError
from ..core.market_data import MarketData
from ..core.parameters import Parameter, Params
from ..core.types import Array
from ..core.vector_math import LOG_SQRT_2PI
from ..pricing.black import implied_volatility
from ..pricing.book import Book, Quotes, Solver
from ..pricing.error_scales import contract_terms, error_scale, quote_powers, variance_terms
from .cache import remembered

MOST_QUOTES = 1_000_000  # their weights take 0.6 GB, or twice that on the VIX


class OptionMarket:
    """The quotes on the index or on the VIX, with the parameters and the weight of their errors.

    A VIX future is a call struck at zero that is not discounted, with an error and a weight of its own.
    """

    def __init__(self, model: AffineModel, data: MarketData, on_vix: bool, refinement: float = 1.0) -> None:
        quotes = _vix_contracts(data) if on_vix else data.quotes
        self.market_prices = quotes["price"].to_numpy(float)
        if len(quotes) > MOST_QUOTES:
            raise InputError(
                f"This filter takes up to {MOST_QUOTES:,} quotes, not {len(quotes):,}. Use select='weekly'."
            )
        self.book, self._dates = _book(data, quotes, on_vix, refinement), len(data.dates)
        quotes, day = quotes.iloc[self.book.order], self.book.day
        kind = "relative" if on_vix else model.option_errors
        self._relative = VIX_OPTION_ERRORS if on_vix else INDEX_OPTION_ERRORS if kind == "relative" else ()
        self._futures = quotes["strike"].to_numpy() == 0
        self._terms = np.zeros((len(VIX_OPTION_ERRORS) + self._futures.any(), len(day)))
        self._terms[: len(VIX_OPTION_ERRORS), ~self._futures] = variance_terms(quotes[~self._futures])
        self._terms[-1, self._futures] = 1
        call = (quotes["type"] == "C").to_numpy()
        implied = implied_volatility(quotes["price"], call=call, **contract_terms(quotes)) if kind == "vega" else None
        self._unit = error_scale(kind, quotes, implied, on_vix)
        weight = model.measurement_weights["vix_options"] if on_vix else model.option_weight
        self._power = np.empty(len(day))
        for rows, each in ((~self._futures, weight), (self._futures, model.measurement_weights["vix_futures"])):
            self._power[rows] = quote_powers(each, day[rows], self._dates)
        self._scale = np.sqrt(self._power) / self._unit
        # The log-density at zero error is linear in the log variance's terms.
        self._summed_terms = np.array([np.bincount(day, self._power * each, self._dates) for each in self._terms]).T
        self._log_units = np.bincount(day, self._power * (np.log(self._unit) + LOG_SQRT_2PI), self._dates).astype(float)
        self._typical_price = float(np.median(quotes["price"].abs() / self._unit)) if len(day) else 0.0

    @property
    def errors(self) -> Sequence[Parameter]:
        """A term that is the same for every quote, such as a spread that was not given, has no parameter."""
        of_futures = [SIGMA_FUTURE] * bool(self._futures.any())
        if self._futures.all():
            return of_futures
        varies = [*(np.ptp(term[~self._futures]) > 0 for term in self._terms[:3]), True]
        return ([p for p, kept in zip(self._relative, varies, strict=False) if kept] or [SIGMA_C]) + of_futures

    def guess(self, rng: np.random.Generator) -> dict[str, float]:
        if not self._relative:
            return {"sigma_c": self._typical_price * rng.uniform(0.3, 0.6)}
        guess = {p.name: rng.normal(centre, 0.5) for p, centre in zip(self._relative, (0, 1, 0, -2), strict=True)}
        return guess | {SIGMA_FUTURE.name: 0.1}

    def at(self, params: Params, solver: Solver) -> tuple[Quotes, Array]:
        """The quotes with standardised, weighted errors, and each date's log-density at zero error."""
        if not len(self._unit):
            return self.book.at(solver, self._scale), self._log_units
        loadings = self._loadings(params)
        scale = self._scale * np.exp(loadings @ self._terms / -2)
        return self.book.at(solver, scale), -self._log_units - self._summed_terms @ loadings / 2

    def errors_drawn(self, params: Params, rng: np.random.Generator) -> Array:
        """An error for each of the `market_prices`."""
        errors = rng.standard_normal(len(self._unit))
        if len(errors):
            errors[self.book.order] *= self._unit * np.exp(self._loadings(params) @ self._terms / 2)
        return errors

    def _loadings(self, params: Params) -> Array:
        """Of the errors' log variance on its terms."""
        if not self._relative:
            return np.array([0, 0, 0, 2 * np.log(params[SIGMA_C.name])])
        of_options = [0.0 if self._futures.all() else params[p.name] for p in self._relative]
        return np.array([*of_options, 2 * np.log(params[SIGMA_FUTURE.name])] if self._futures.any() else of_options)


def _vix_contracts(data: MarketData) -> pd.DataFrame:
    """The options, then the futures."""
    if (futures := data.vix_futures).empty:
        return data.vix_quotes
    calls = futures.assign(type="C", strike=0.0, forward=futures["price"], discount=1.0, price_scale=futures["price"])
    return calls if data.vix_quotes.empty else pd.concat([data.vix_quotes, calls], ignore_index=True)


def _book(data: MarketData, quotes: pd.DataFrame, on_vix: bool, refinement: float) -> Book:
    def make() -> Book:
        return Book(quotes, data.dates, on_vix, _typical_volatility(quotes, on_vix), refinement)

    return remembered(data, quotes, ("book", on_vix), None, make) if refinement == 1 else make()


def _typical_volatility(quotes: pd.DataFrame, on_vix: bool) -> float:
    sample = quotes.iloc[:: len(quotes) // 2000 + 1]
    call = (sample["type"] == "C").to_numpy()
    levels = sample["forward"] if on_vix else implied_volatility(sample["price"], call=call, **contract_terms(sample))
    known = np.asarray(levels)[np.asarray(levels) > 0]
    return float(np.median(known)) if len(known) else 0.2
