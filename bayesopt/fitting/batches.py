"""Many fits in one folder, a run file each: one history window by window, or many assets."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from inspect import signature
from pathlib import Path
from typing import Any
from urllib.parse import quote

from ..models import Model
from ..models.core.arguments import whole_number
from ..models.core.errors import InputError, require_known
from ..models.core.market_data import MarketData
from ..results.run import Run, read
from ..runfile.models import require_model
from ..runfile.reader import as_path
from .driver import fit, require_data
from .progress import say
from .replications import replicate
from .running import held_in

MOST_FITS = 10_000


def fit_rolling(
    model: Model,
    data: MarketData,
    folder: str | os.PathLike[str],
    *,
    window: int,
    every: int,
    expanding: bool = False,
    **settings: Any,
) -> dict[str, Run]:
    """Estimate a model again and again as time passes. Each fit starts warm from the one before, and sees no later day.

    Args:
        model: The model with its priors.
        data: The whole history.
        folder: For the run files, which are named after each window's last date. The same call goes on where it
            stopped. With a longer history it fits only the new windows.
        window: The returns in a window; if `expanding`, in the first.
        every: The returns from the end of one window to the end of the next. The last ends on the last date.
        expanding: Whether every window begins on the first date.
        **settings: Those of `fit`, such as `method`, `seed` or `executor`. A `start` applies to the first window.

    Returns:
        The runs in order, by their last date as YYYY-MM-DD.

    Example:
        >>> data = bo.load("sample/prices.csv")
        >>> runs = bo.fit_rolling(bo.models.SV(), data, "windows", window=200, every=60, method="ml")
        >>> print(bo.table(runs))
    """
    _require_settings(model, settings)
    require_data(data)
    last, window, every = len(data.dates) - 1, whole_number("window", window), whole_number("every", every)
    if window > last:
        raise InputError(f"The window has {window:,} returns, and the data only {last:,}. Shorten it.")
    ends = [*range(window, last, every), last]
    whole_number("The number of windows", len(ends), most=MOST_FITS)
    directory, runs = _made(folder), dict[str, Run]()
    for end in ends:
        label, days = f"{data.dates[end]:%Y-%m-%d}", _between(data, 0 if expanding else end - window, end)
        if settings.get("progress", True):
            say(f"Window {len(runs) + 1} of {len(ends)}, to {label}.")
        path = directory / f"{label}.h5"
        if runs and (begun := held_in(path)):  # the window before it may have been extended since
            settings["start"] = begun.recipe.start
        runs[label] = settings["start"] = run = fit(model, days, path, **settings)
        if not run.finished:  # a signal stopped it
            break
    return runs


def fit_many(
    model: Model, assets: Mapping[str, MarketData], folder: str | os.PathLike[str], **settings: Any
) -> dict[str, Run]:
    """Fit one model to each of many assets.

    Args:
        model: The model with its priors.
        assets: The data by name.
        folder: For the run files, which are named after the assets. The same call goes on where it stopped.
        **settings: Those of `fit`. Without an `executor` the fits take turns on all threads. With one, each is a job
            of one thread and they run at once; its workers must see the `folder`. The draws are the same either way.

    Returns:
        The runs by name.

    Raises:
        InputError: Naming each asset that could not be fitted, once the others are saved.

    Example:
        >>> model = bo.models.SV()
        >>> assets = {name: model.simulate(model.example, seed=seed, options=False) for seed, name in enumerate("AB")}
        >>> print(bo.table(bo.fit_many(model, assets, "assets", method="ml")))
    """
    _require_settings(model, settings)
    if not (isinstance(assets, Mapping) and 0 < len(assets) <= MOST_FITS and all(isinstance(n, str) for n in assets)):
        raise InputError(f"Give 1 to {MOST_FITS:,} assets by name, such as {{'SPX': bayesopt.load('spx.csv')}}.")
    for data in assets.values():
        require_data(data)
    files = {name: f"{quote(name, safe=' &^')}.h5" for name in assets}
    if len({file.lower() for file in files.values()}) < len(files):
        raise InputError("Two assets' names differ only in case, and would share a file on some systems. Rename one.")
    directory, executor = _made(folder).resolve(), settings.pop("executor", None)
    own = settings if executor is None else settings | {"workers": 1, "progress": False}
    jobs = [(name, data, directory / files[name]) for name, data in assets.items()]
    workers = 1 if executor is None else settings.get("workers")
    outcomes = replicate(partial(_fit_one, model, jobs, own), len(jobs), executor, workers=workers)
    if faults := [f"{name}: {fault}" for name, fault in zip(assets, outcomes, strict=True) if fault]:
        raise InputError(
            "\n".join([f"{len(faults)} of {len(jobs)} assets could not be fitted. Any others are saved.", *faults])
        )
    if not all(path.exists() for *_, path in jobs):
        raise InputError(f"The workers' files are not in {directory}. Give a folder that they share with this process.")
    return {name: read(path, model) for name, _, path in jobs}


def _fit_one(model: Model, jobs: list[tuple[str, MarketData, Path]], settings: Mapping[str, Any], place: int) -> str:
    """What was wrong, if anything."""
    name, data, path = jobs[place]
    if settings.get("progress", True):
        say(f"Asset {place + 1} of {len(jobs)}: {name}.")
    try:
        fit(model, data, path, **settings)
    except InputError as error:
        return str(error)
    return ""


def _require_settings(model: Model, settings: Mapping[str, Any]) -> None:
    require_model(model)
    known = [name for name, each in signature(fit).parameters.items() if each.kind == each.KEYWORD_ONLY]
    for name in settings:
        require_known(name, known, "setting")


def _made(folder: str | os.PathLike[str]) -> Path:
    try:
        (directory := as_path(folder)).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot use {folder} as a folder: {error.strerror}. Give another.") from error
    return directory


def _between(data: MarketData, first: int, last: int) -> MarketData:
    """The dates at these places and between them. What loading dropped was counted for the whole history."""
    days, steps = slice(first, last + 1), slice(first, last)
    cuts = {"closes": days, "vix": days, "realized": days, "carry": steps, "gaps": steps}
    arrays = {name: values[cut] for name, cut in cuts.items() if (values := getattr(data, name)) is not None}
    panels = {name: getattr(data, name) for name in ("quotes", "vix_quotes", "vix_futures")}
    within = {name: rows[rows["date"].isin(data.dates[days])].reset_index(drop=True) for name, rows in panels.items()}
    states = {name: path[days] for name, path in data.states.items()}
    return replace(data, dates=data.dates[days], dropped={}, states=states, **arrays, **within)
