"""`calibrate`: a model's risk-neutral parameters and states from one date's index and VIX smiles.

The criterion is (A.2) of Bardgett, Gourier and Leippold: the mean of the two markets' RMSEs in implied volatility.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from numbers import Real

import numpy as np
import pandas as pd

from ..data.settings import Day, period
from ..models.core.arguments import checked_seed, whole_number
from ..models.core.errors import InputError, require_known
from ..models.core.market_data import MarketData
from ..models.core.named_values import checked_values, with_defaults
from ..models.core.prose import listed
from ..models.core.types import Array
from ..models.model import Model
from ..models.objectives.calibration_space import REACH, CalibrationSpace
from ..models.objectives.smile_errors import PRICE_FLOOR, DaySmiles, usable_quotes
from ..results.calibration import MARKETS, Calibration
from ..runfile.models import require_model
from ..samplers.optimise.global_search import METHODS, evolve, polish

_SEARCH_QUOTES = {"index": 300, "vix": 150}
_MOST_SEARCHES = 1000
_MOST_REFINEMENTS = 4
_TOLERANCE = 2e-5  # between the criteria from quick and from accurate prices
_FAILURE = 100.0  # the criterion where the model has no prices: above any error in volatility


def calibrate(
    model: Model,
    data: MarketData,
    date: Day | None = None,
    *,
    method: str = "cma",
    searches: int = 8,
    seed: int = 0,
    start: Mapping[str, float] | None = None,
    min_days: float = 5,
    max_days: float = 365,
) -> Calibration:
    """Fit one date's index options, VIX options or both. Returns and measurement errors play no part.

    Args:
        model: Its `fixed` values are held, and its priors give the ranges to search.
        data: From `load(options=..., vix_options=..., select="all")`.
        date: Needed if the data have quotes on several.
        method: "cma" for CMA-ES, or "de" for differential evolution.
        searches: Independent global searches, each polished by least squares. The best is kept.
        seed: Determines the result.
        start: Parameters and states to search around, in place of the model's example.
        min_days, max_days: The shortest and the longest expiry to fit, in calendar days.

    Returns:
        The `params` and the `state` that fit best, and each quote with its model price. Print it for a summary.

    Example:
        >>> data = bo.load("sample/prices.csv", options="sample/options.csv", select="all")
        >>> print(bo.calibrate(bo.models.SV(), data, date="2015-01-05", searches=1))
    """
    require_model(model)
    require_known(method, METHODS, "method")
    whole_number("searches", searches, most=_MOST_SEARCHES)
    if not (isinstance(min_days, Real) and isinstance(max_days, Real) and 0 <= min_days <= max_days):
        raise InputError(f"min_days and max_days must be numbers, the lower first, not {min_days!r} and {max_days!r}.")
    rngs, start = np.random.default_rng(checked_seed(seed)).spawn(searches), _checked_start(model, start)
    markets, notes = _smiles(data, date, (min_days, max_days))
    space = CalibrationSpace(model, [each.market for each in markets])
    if (count := sum(len(each.quotes) for each in markets)) < len(space.names):
        raise InputError(
            f"{count} usable quotes cannot determine the {len(space.names)} values {listed(space.names)}. Give more "
            "quotes, fix some parameters, or choose a smaller model."
        )
    rough = partial(_residuals, model, space, [each.thinned(_SEARCH_QUOTES[each.market], 1.0) for each in markets])
    ends = [evolve(rough, space.position(start), REACH, method, rng) for rng in rngs]
    reached = [_criterion(model, space, markets, end) for end in ends]
    best = ends[int(np.argmin(reached))]
    if min(reached) > _FAILURE / 2:
        reason = model.joint_constraint(space.values(best)[0]) or "Its formulas fail, or its moments explode."
        raise InputError(f"{model.name} has no prices in the search. {reason} Check the priors and fixed values.")
    best, found = min(_refinements(model, space, markets, best), key=lambda each: each[1].criterion)
    return replace(found, notes=(*notes, *_search_notes(space, found, best, reached)))


def _refinements(
    model: Model, space: CalibrationSpace, markets: Sequence[DaySmiles], position: Array
) -> Iterator[tuple[Array, Calibration]]:
    """Polish on all the quotes. Where accurate prices then disagree, correct the quick ones and polish again."""
    for _ in range(_MOST_REFINEMENTS):
        position = polish(partial(_residuals, model, space, markets), position, REACH, 1e-5)
        params, values = space.values(position)
        state = dict(zip(model.states, values.tolist(), strict=True))
        tables = [each.fitted(model, params, state) for each in markets]
        shown = {name: params[name] for name in model.known_parameters if name in (*space.names, *space.resting)}
        found = Calibration(model, shown, state, space.names, pd.concat(tables, ignore_index=True), notes=())
        yield position, found
        if abs(_criterion(model, space, markets, position) - found.criterion) < _TOLERANCE:
            return
        for each, table in zip(markets, tables, strict=True):
            each.correct(model, params, values, table["model_price"].to_numpy())


def _criterion(model: Model, space: CalibrationSpace, markets: Sequence[DaySmiles], position: Array) -> float:
    return float(np.square(_residuals(model, space, markets, position)).sum())


def _residuals(model: Model, space: CalibrationSpace, markets: Sequence[DaySmiles], position: Array) -> Array:
    """Each market's errors, scaled so that all the squares sum to the criterion."""
    params, state = space.values(position)
    with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):  # a model's formulas may fail far out
        if not model.joint_constraint(params):
            errors = [each.errors(model, params, state) for each in markets]
            scales = [len(markets) * len(each) * math.sqrt(np.mean(each**2) + 1e-30) for each in errors]
            if math.isfinite(sum(scales)):
                return np.concatenate([each / math.sqrt(scale) for each, scale in zip(errors, scales, strict=True)])
    count = sum(len(each.quotes) for each in markets)
    return np.full(count, math.sqrt(_FAILURE / count))


def _checked_start(model: Model, start: Mapping[str, float] | None) -> dict[str, float]:
    if not isinstance(start, Mapping | None):
        raise InputError("start maps parameters and states to numbers, such as earlier.params | earlier.state.")
    given = dict(start or {})
    for name, value in given.items():
        require_known(name, [*model.known_parameters, *model.states], f"{model.name} parameter or state")
        if name in model.states and not (isinstance(value, Real) and 0 <= float(value) < math.inf):
            raise InputError(f"The state {name} must be a finite number of at least 0, not {value!r}.")
    return given | checked_values(model, {name: value for name, value in given.items() if name not in model.states})


def _smiles(data: MarketData, date: Day | None, days: tuple[float, float]) -> tuple[list[DaySmiles], list[str]]:
    """The markets that have quotes on the date, and a sentence on those that each leaves out."""
    if not isinstance(data, MarketData):
        raise InputError(f"Expected MarketData, not {type(data).__name__}. Pass the result of `bayesopt.load`.")
    tables = {"index": data.quotes, "vix": data.vix_quotes}
    day, markets, notes = _the_date(tables, date), [], []
    for market, table in tables.items():
        if table.empty:
            continue
        if not (table["date"] == day).any():
            notes.append(f"There are no {MARKETS[market]} options on this date.")
            continue
        quotes, dropped = usable_quotes(table[table["date"] == day], market, days)
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in dropped.items())
        if quotes.empty:
            raise InputError(
                f"No {MARKETS[market]} option of {day:%Y-%m-%d} is usable: {reasons}. Change min_days or max_days "
                "(--min-days, --max-days), or leave these options out."
            )
        markets.append(DaySmiles(quotes, market, refinement=1.5))
        notes += [f"Of the {MARKETS[market]} options, left out: {reasons}."] * bool(dropped)
    return markets, notes


def _the_date(tables: Mapping[str, pd.DataFrame], date: Day | None) -> pd.Timestamp:
    dates = pd.DatetimeIndex(np.unique(np.concatenate([table["date"] for table in tables.values()])))
    if dates.empty:
        raise InputError(
            "There are no quotes to calibrate to. Give options (--options) or vix_options (--vix-options)."
        )
    wanted = None if date is None else period(date, "date")
    chosen = dates if wanted is None else dates[(wanted.start_time <= dates) & (dates <= wanted.end_time)]
    if len(chosen) != 1:
        held = f"{len(dates):,} dates from {dates[0]:%Y-%m-%d} to " if len(dates) > 1 else ""
        raise InputError(
            f"A calibration takes one date that has quotes, and these are of {held}{dates[-1]:%Y-%m-%d}. Choose one "
            "with date (--quote-date)."
        )
    return chosen[0]


def _search_notes(space: CalibrationSpace, found: Calibration, best: Array, reached: Sequence[float]) -> Iterator[str]:
    params, quotes = with_defaults(found.model, found.params), found.quotes
    if space.absorbed:
        held = listed(f"{name} = {params[name]:g}" for name in space.absorbed)
        yield f"Held, since these prices cannot tell them from the values above: {held}."
    if unseen := [name for name in space.unseen if name in space.resting]:
        yield f"Left at the model's example, since these prices do not depend on them: {listed(unseen)}."
    if edge := [name for name, score in zip(space.names, best, strict=True) if abs(score) > 0.9 * REACH]:
        yield f"At the edge of the range searched: {listed(edge)}. A parameter's range is that of its prior."
    if len(reached) > 1:
        agreeing = sum(value <= 1.02 * min(reached) + 1e-4 for value in reached)
        advice = " More searches may find a better fit." if agreeing == 1 else ""
        yield f"{agreeing} of {len(reached)} searches ended within 2% of the best.{advice}"
    if count := (quotes["model_price"] < quotes["market"].map(PRICE_FLOOR) * quotes["forward"]).sum():
        yield f"The model prices {count:,} quotes at next to nothing. They count at a floor, which flatters the RMSE."
