"""How a requested fit differs from the run that a file already holds."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import isclose
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..models.affine.dynamics import EULER
from ..models.core.errors import InputError
from ..models.core.market_data import QUOTE_COLUMNS, MarketData
from ..models.likelihoods.catalogue import likelihood_kind
from ..models.objectives.density import LogDensity
from .record import Recipe, Record
from .stored_names import as_document

_MOST_SHOWN = 5
_ROUNDING = 1e-9  # of a column's typical size: another processor computes other last bits


def continuation(stored: Record, asked: Record, path: Path) -> Record:
    """The stored run with the goal that is asked for, if the two are the same run."""
    differences = list(recipe_differences(stored.recipe, asked.recipe))
    also = likelihood_kind(asked.recipe.filter).columns(asked.recipe.model_settings)
    for name, data in asked.data_by_market.items():
        if name in stored.data_by_market:
            found = data_differences(stored.data_by_market[name], data, also)
            differences += [f"in {name}, {each}" if name else each for each in found]
    if differences:
        raise InputError(
            f"{path} holds a different run: {'; '.join(differences[:_MOST_SHOWN])}. It was left alone. "
            "Give another path for a new run, or use `resume` to go on with that one."
        )
    return replace(stored, goal=asked.goal)


def same_priors(record: Record, posterior: LogDensity, path: Path | None) -> dict[str, str]:
    """The priors in use. A default that the recipe does not spell out may have changed since the run began."""
    priors = {name: str(prior) for name, prior in posterior.priors.items()}
    changed = [name for name, prior in record.priors.items() if priors.get(name) != prior]
    if changed or record.names != posterior.names:
        raise InputError(
            f"{path} was begun with other free parameters or priors ({', '.join(changed or record.names)}). "
            "Go on with the model and the release that began it, or fit afresh with this run as the start."
        )
    return priors


def recipe_differences(stored: Recipe, asked: Recipe) -> Iterator[str]:
    if (stored.model, stored.catalogue_key) != (asked.model, asked.catalogue_key):
        yield f"the model is {_model(stored)} there and {_model(asked)} here"
    elif stored.method != asked.method:
        yield f"the method is {stored.method} there and {asked.method} here"
    elif stored.sampler != asked.sampler:
        yield f"the sampler is {stored.sampler} there and {asked.sampler} here"
    elif not _same_start(stored.start or {}, asked.start or {}):
        yield "it began from another start" if stored.start else "it began without a start"
    else:
        yield from _setting_differences(_settings(stored), _settings(asked))


def data_differences(stored: MarketData, asked: MarketData, also: tuple[str, ...] = ()) -> Iterator[str]:
    """Only what a likelihood reads is compared: not notes, counts of dropped quotes or columns beyond `also`."""
    if not isclose(stored.periods_per_year, asked.periods_per_year):
        yield f"periods_per_year is {stored.periods_per_year:g} there and {asked.periods_per_year:g} here"
    if not stored.dates.equals(asked.dates):
        day = stored.dates.symmetric_difference(asked.dates)[0]
        yield f"the history is {_span(stored)} there and {_span(asked)} here, first differing on {day:%Y-%m-%d}"
        return
    here = _series(asked)
    for name, there in _series(stored).items():
        if (at := _first_difference(there, here[name])) is not None:
            yield f"the {name} on {stored.dates[at]:%Y-%m-%d} is {there[at]} there and {here[name][at]} here"
    yield from _quote_differences(stored.quotes, asked.quotes, "quote", *also)
    yield from _quote_differences(stored.vix_quotes, asked.vix_quotes, "VIX quote")
    yield from _quote_differences(stored.vix_futures, asked.vix_futures, "VIX future")


def _series(data: MarketData) -> dict[str, np.ndarray]:
    absent, returns = np.full(len(data.dates), np.nan), len(data.dates) - 1
    return {
        "close": data.closes,
        "carry": np.zeros(returns) if data.carry is None else np.asarray(data.carry),
        "gap in the returns": np.append(False, np.zeros(returns, dtype=bool) if data.gaps is None else data.gaps),
        "VIX": absent if data.vix is None else data.vix,
        "realized variance": absent if data.realized is None else data.realized,
    }


def _quote_differences(stored: pd.DataFrame, asked: pd.DataFrame, kind: str, *also: str) -> Iterator[str]:
    if len(stored) != len(asked):
        yield f"the number of {kind}s is {len(stored):,} there and {len(asked):,} here"
        return
    scales = [name for name in (*stored, *asked) if str(name).endswith("_scale")]
    for name in (*QUOTE_COLUMNS, "bid", "ask", *scales, *also):
        old, new = (table.get(name, pd.Series(np.nan, table.index)) for table in (stored, asked))
        if (at := _first_difference(old.to_numpy(), new.to_numpy())) is not None:
            day = stored["date"].iloc[at]
            yield f"the {name} of {kind} {at} ({day:%Y-%m-%d}) is {old.iloc[at]} there and {new.iloc[at]} here"
            return


def _same_start(stored: Mapping[str, float], asked: Mapping[str, float]) -> bool:
    return stored.keys() == asked.keys() and all(
        isclose(stored[name], asked[name], rel_tol=_ROUNDING) for name in asked
    )


def _model(recipe: Recipe) -> str:
    return recipe.model if recipe.catalogue_key else f"your own {recipe.model}"


def _settings(recipe: Recipe) -> dict[str, Any]:
    settings = as_document(recipe)
    del settings["start"]
    return {"step": EULER} | settings.pop("model_settings") | settings.pop("sampler_settings") | settings


def _setting_differences(stored: Mapping[str, Any], asked: Mapping[str, Any], within: str = "") -> Iterator[str]:
    for name in {**stored, **asked}:
        there, here = stored.get(name), asked.get(name)
        label = f"{within}[{name}]" if within else name
        if isinstance(there, Mapping) and isinstance(here, Mapping):
            yield from _setting_differences(there, here, label)
        elif there != here:
            yield f"{label} is {_shown(there)} there and {_shown(here)} here"


def _shown(setting: object) -> str:
    return "not set" if setting is None else str(setting)


def _span(data: MarketData) -> str:
    return f"{len(data.dates):,} dates from {data.dates[0]:%Y-%m-%d} to {data.dates[-1]:%Y-%m-%d}"


def _first_difference(stored: np.ndarray, asked: np.ndarray) -> int | None:
    """Two missing values are equal, and so are two floats within rounding."""
    missing = pd.isna(stored), pd.isna(asked)
    differs, known = missing[0] != missing[1], ~(missing[0] | missing[1])
    differs[known] = stored[known] != asked[known]
    if stored.dtype == asked.dtype == float and differs.any() and known.any():
        usual = np.median(abs(stored[known]))
        differs[known] = ~np.isclose(stored[known], asked[known], _ROUNDING, _ROUNDING * usual)
    places = np.flatnonzero(differs)
    return int(places[0]) if places.size else None
