"""How a requested fit differs from the run that a file already holds."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from ..models.market import QUOTE_COLUMNS, MarketData
from .record import Recipe


def recipe_differences(stored: Recipe, asked: Recipe) -> Iterator[str]:
    if (stored.model, stored.catalogue_key) != (asked.model, asked.catalogue_key):
        yield f"the model is {_model(stored)} there and {_model(asked)} here"
    elif stored.sampler != asked.sampler:
        yield f"the sampler is {stored.sampler} there and {asked.sampler} here"
    else:
        yield from _setting_differences(_settings(stored), _settings(asked))


def data_differences(stored: MarketData, asked: MarketData) -> Iterator[str]:
    """Only what the likelihood reads is compared: not notes, counts of dropped quotes or further columns."""
    if not stored.dates.equals(asked.dates):
        day = stored.dates.symmetric_difference(asked.dates)[0]
        yield f"the history is {_span(stored)} there and {_span(asked)} here, first differing on {day:%Y-%m-%d}"
        return
    if (at := _first_difference(stored.closes, asked.closes)) is not None:
        yield f"the close on {stored.dates[at]:%Y-%m-%d} is {stored.closes[at]} there and {asked.closes[at]} here"
    there, here = (np.zeros_like(data.returns) if data.carry is None else data.carry for data in (stored, asked))
    if (at := _first_difference(there, here)) is not None:
        yield f"the carry on {stored.dates[at]:%Y-%m-%d} is {there[at]} there and {here[at]} here"
    if len(stored.quotes) != len(asked.quotes):
        yield f"the number of quotes is {len(stored.quotes):,} there and {len(asked.quotes):,} here"
        return
    for name in QUOTE_COLUMNS:
        old, new = stored.quotes[name], asked.quotes[name]
        if (at := _first_difference(old.to_numpy(), new.to_numpy())) is not None:
            day = stored.quotes["date"].iloc[at]
            yield f"the {name} of quote {at} ({day:%Y-%m-%d}) is {old.iloc[at]} there and {new.iloc[at]} here"
            return


def _model(recipe: Recipe) -> str:
    return recipe.model if recipe.catalogue_key else f"your own {recipe.model}"


def _settings(recipe: Recipe) -> dict[str, Any]:
    settings = asdict(recipe)
    return settings.pop("model_settings") | settings.pop("sampler_settings") | settings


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
    places = np.flatnonzero(stored != asked)
    return int(places[0]) if places.size else None
