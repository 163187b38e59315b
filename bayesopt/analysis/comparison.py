"""Which of several fitted models the same data prefer: marginal likelihoods and one-step-ahead scores."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..estimators.catalogue import estimator_of
from ..models.core.arguments import whole_number
from ..models.core.errors import InputError
from ..models.core.market_data import MarketData
from ..models.core.sources import MEASUREMENTS
from ..models.likelihoods.catalogue import likelihood_kind
from ..parallel.threads import worker_count, worker_map
from ..results.run import Run, labelled, record_of
from ..runfile.matching import data_differences
from .new_days import require_same_periods
from .scores import daily_scores, log_evidence, sum_error

FEWEST_POINTS = 25  # that may carry an evidence before its standard error is in doubt
FEWEST_EVALUATIONS, MOST_EVALUATIONS, MOST_DRAWS = 100, 1_000_000, 10_000

Source = Run | str | os.PathLike[str]


class ComparisonWarning(UserWarning):
    """A figure of a comparison should not be trusted."""


def compare(
    *runs: Source | Iterable[Source] | Mapping[str, Source],
    since: Any = None,
    data: MarketData | None = None,
    evaluations: int = 2000,
    draws: int = 50,
    seed: int = 0,
    workers: int | None = None,
) -> pd.DataFrame:
    """A row for each run, the best first. `table.attrs["notes"]` says in words how to read it.

    The columns are `model`; `log_evidence`, the log marginal likelihood, with its Monte Carlo `evidence_se`;
    `log_bayes_factor` against the first row; `score`, the sum of the log one-step-ahead predictive densities; and
    `score_difference` from the first row, with the `difference_se` that the variation between days gives it.

    Args:
        runs: Runs by MCMC on the same data, or their paths: one by one, in a list, or in a mapping from their labels.
        since: The first date to score. The evidence always covers all the fitted data.
        data: A longer history to score on, by default from the day after the fit. That is out of sample.
        evaluations: Of each run's likelihood, for its evidence; at most a million.
        draws: The posterior draws over which each day's predictive density is averaged; at most 10,000.
        seed: Determines every figure.
        workers: Threads; None uses every core. The figures do not depend on it.

    Returns:
        The table, indexed by each run's label.

    Example:
        >>> ranking = bo.compare("run.h5", "jumps.h5", evaluations=200)
    """
    evaluations = whole_number("evaluations", evaluations, FEWEST_EVALUATIONS, MOST_EVALUATIONS)
    draws = whole_number("draws", draws, most=MOST_DRAWS)
    seed, workers = whole_number("seed", seed, least=0), worker_count(workers)
    if not (named := labelled(runs[0] if len(runs) == 1 else runs)):
        raise InputError("There is nothing to compare. Give runs or their paths, as in compare('sv.h5', 'svcj.h5').")
    _require_comparable(named)
    first = next(iter(named.values()))
    scored, start = _scored(first.data, data, since)
    rows, days, doubts = {}, {}, list[str]()
    with worker_map(workers) as map:
        for label, run in named.items():
            days[label] = daily_scores(run, scored, draws, seed, map)[start:]
            found = log_evidence(run, label, evaluations, seed, map)
            rows[label] = {"model": run.model.name, "log_evidence": found.log, "evidence_se": found.se}
            doubts += _doubts(label, run, found.support, days[label])
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("run")
    table = table.sort_values("log_evidence", ascending=False, kind="stable")
    gaps = [days[label] - days[table.index[0]] for label in table.index]
    table = table.assign(
        log_bayes_factor=table["log_evidence"] - table["log_evidence"].max(),
        score=[days[label].sum(skipna=False) for label in table.index],
        score_difference=[gap.sum(skipna=False) for gap in gaps],
        difference_se=[sum_error(gap.to_numpy()) for gap in gaps],
    )
    table.attrs = {"notes": list(_notes(first, gaps[0].index)), "warnings": doubts}
    for doubt in doubts:
        warnings.warn(doubt, ComparisonWarning, stacklevel=2)
    return table


def _require_comparable(named: Mapping[str, Run]) -> None:
    for label, run in named.items():
        if reason := _why_no_evidence(run):
            raise InputError(f"{label} has no marginal likelihood: {reason}")
    (first_label, first), *others = named.items()
    for label, run in others:
        opening = f"{label} (here) cannot be compared with {first_label} (there)"
        if differences := list(data_differences(first.data, run.data)):
            raise InputError(
                f"{opening}, since their data differ: {'; '.join(differences)}. Fit both to the same data."
            )
        there, here = _weights(first), _weights(run)
        for source in there:
            if there[source] != here[source]:
                raise InputError(
                    f"{opening}: the weight of {MEASUREMENTS[source].name} is {there[source]} there and "
                    f"{here[source]} here, so their likelihoods are on different scales. Fit both with the same "
                    "weights."
                )
        if _is_approximate(first) != _is_approximate(run):
            raise InputError(
                f"{opening}: one likelihood is exact and the other is the Gaussian filter's approximation, whose error "
                "would pass for a difference between the models. Fit both with the auxiliary filter."
            )


def _why_no_evidence(run: Run) -> str | None:
    record = record_of(run)
    if not (estimator := estimator_of(record)).has_likelihood:
        return "the contagion model is fitted by GMM, without a likelihood. Compare runs made by `fit`."
    if not likelihood_kind(record.recipe.filter).is_density:
        return "its quasi-likelihood is no density of the data. Fit with the auxiliary filter."
    if not estimator.samples_posterior:
        return "it is a maximum-likelihood estimate, without a prior or a posterior. Fit by MCMC."
    if not record.kept:
        return "it has no draws yet. Wait for the end of its warm-up, or resume it."
    run.model  # noqa: B018  a user's own model is asked for before any long work
    return None


def _weights(run: Run) -> dict[str, str | float]:
    """Of the kinds of data that the run has. A series has one value a day, so "daily" leaves it whole."""
    series = {name: 1.0 for name in ("vix", "realized") if isinstance(run.model.measurement_weights[name], str)}
    weights = {"options": run.model.option_weight, **run.model.measurement_weights, **series}
    return {source: weight for source, weight in weights.items() if source in run.data.sources}


def _is_approximate(run: Run) -> bool:
    return likelihood_kind(record_of(run).recipe.filter).quasi


def _scored(fitted: MarketData, data: object, since: Any) -> tuple[MarketData, pd.Timestamp]:
    """The history to filter, and the first date that counts."""
    if not isinstance(data, MarketData | None):
        raise InputError(f"data must be a MarketData, not {type(data).__name__}. Make one with `bayesopt.load`.")
    scored = fitted if data is None else data
    if extra := set(scored.sources) - set(fitted.sources):
        raise InputError(f"data has {' and '.join(sorted(extra))}, which the runs were not fitted to. Load it without.")
    require_same_periods(fitted, scored)
    scored = replace(scored, periods_per_year=fitted.periods_per_year)
    if since is None:
        start = fitted.dates[0] if data is None else fitted.dates[-1] + pd.Timedelta(days=1)
    else:
        try:
            start = pd.Timestamp(str(since)).tz_localize(None)  # as text, since a number would count nanoseconds
        except ValueError:
            start = pd.NaT
    if pd.isna(start):
        raise InputError(f"Cannot read since={since!r} as a date. Write it as 2008-09-15.")
    if start > scored.dates[-1]:
        raise InputError(
            f"There is no day to score from {start:%Y-%m-%d} on: the data end on {scored.dates[-1]:%Y-%m-%d}. "
            "Give an earlier `since`."
        )
    return scored, start


def _doubts(label: str, run: Run, support: float, days: pd.Series[float]) -> Iterator[str]:
    if not run.converged:
        yield f"{label} has not converged, so its figures may be off by more than their standard errors. Resume it."
    if support < FEWEST_POINTS:
        yield (
            f"The evidence of {label} rests on about {math.ceil(support)} points: the weights are too uneven to trust "
            "it or its standard error. Raise `evaluations`, or resume the run for more draws."
        )
    yield from (f"In {label}: {sentence}" for sentence in run.warnings)
    if len(lost := days.index[~np.isfinite(days)]):
        yield f"{label} cannot explain the data of {lost[0]:%Y-%m-%d}, so it has no score. Check that day."


def _notes(run: Run, scored: pd.Index) -> Iterator[str]:
    yield (
        "The log evidence is the log marginal likelihood. It charges for each parameter, more if its prior is wide. "
        "A log Bayes factor below -3 is strong evidence against a model."
    )
    fresh = int((scored > run.data.dates[-1]).sum())
    span = f"The score sums the one-step-ahead log densities of {len(scored):,} dates from {scored[0]:%Y-%m-%d}."
    if fresh == len(scored):
        yield f"{span} All come after the fit, so it is out of sample."
    else:
        yield (
            f"{span} Each day's state is filtered from earlier days alone, but the parameters were fitted to "
            f"{f'{len(scored) - fresh:,} of these' if fresh else 'these same'} dates. So it is not out of sample, and "
            "it flatters the larger model."
        )
    if weighed := [f"{MEASUREMENTS[key].name}: {weight}" for key, weight in _weights(run).items() if weight != 1]:
        yield (
            f"The likelihood is weighted ({'; '.join(weighed)}), so these figures are not probabilities of the data. "
            "They rank the models under this weighting; another would change the gaps, and perhaps the order."
        )
    if _is_approximate(run):
        yield "All figures are those of the Gaussian filter's approximation to the likelihood."
