"""The sections that every run has: its parameters, its chains and its data."""

import re
from collections.abc import Iterator
from itertools import combinations
from typing import cast

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..estimators.catalogue import estimator_of
from ..models.core.market_data import dropped_quotes, dropped_within_dates, steps_in_words
from ..results import plots, summary
from ..results.modes import shown_modes
from ..results.run import Run, determined, record_of
from ..runfile.record import Arrays, Record
from .section import Section

_PAIRS = 12


def sections(run: Run) -> Iterator[Section]:
    record = record_of(run)
    subject = summary.heading(record)
    if not (record.kept or record.estimate):
        yield Section("Estimates", [subject, "There are none yet."])
    elif not estimator_of(record).samples_posterior:
        yield Section("Estimates", [subject, *estimator_of(record).describe(record)], tables={"Estimates": _table(run)})
        yield from _determined(run)
    else:
        tables = {"Estimates. From q5 to q95 is a 90% credible interval.": _table(run)}
        if record.adjusted:
            adjusted = run.summary(adjusted=True).loc[list(record.names), :"q95"]
            tables = {"Sandwich-adjusted estimates. These are the ones to report.": adjusted} | tables
        quasi = ["This is a quasi-likelihood, so the raw posterior is too narrow."] if record.quasi else []
        caption = (
            "Each posterior, and in red its prior's density on the same scale. A low, flat line leaves all to the data."
        )
        yield Section("Estimates", [" ".join([subject, *summary.weighting(record), *quasi])], tables=tables)
        yield from _determined(run)
        if modes := shown_modes(record):
            yield Section(
                "Modes", [modes[0]], tables={"Modes": modes[1].rename_axis("quantity").rename_axis(columns=None)}
            )
        yield Section("Against the priors", figures={caption: _priors(record)})
        yield _chains(record)


def data_section(run: Run) -> Section:
    record, tables = record_of(run), {}
    for name, data in record.data_by_market.items():
        counts = {"kept": len(data.quotes) + len(data.vix_quotes) + len(data.vix_futures)}
        counts |= {f"left out: {reason}": count for reason, count in dropped_quotes(data).items()}
        if any(counts.values()):
            table = pd.DataFrame({"quotes": counts}).rename_axis("outcome")
            tables[f"Cleaning{name and ' of ' + name}"] = table.assign(percent=100 * table / table.sum())
        if days := {why: count for why, count in dropped_within_dates(data).items() if why not in dropped_quotes(data)}:
            table = pd.DataFrame({"days": days}).rename(lambda reason: reason.removeprefix("days: "))
            tables[f"Days left out{name and ' of ' + name}"] = table.rename_axis("reason")
    return Section("Data and settings", [summary.heading(record), *summary.setting(record)], tables=tables)


def _determined(run: Run) -> Iterator[Section]:
    if found := determined(run):
        text = (
            "Names that end in _q are under the pricing measure. Variances are annual and diffusive, and a half-life "
            f"is in {steps_in_words(run.data.periods_per_year)}. A factor with a Feller ratio below 1 reaches zero."
        )
        tables = {"Derived quantities": found[0]}
        if run.estimate is None:
            caption = "Typical draw. Price with these values, not with the means or medians."
            tables[caption] = pd.Series(found[1]).rename_axis("parameter").to_frame("value")
        yield Section("What the data determine", [text], tables=tables)


def _table(run: Run) -> pd.DataFrame:
    record, table = record_of(run), run.summary()
    for name in table.columns.intersection(["ess_bulk", "ess_tail"]):
        table[name] = np.floor(table[name]).astype("Int64")  # 399.6 must not show as 400
    labels = dict.fromkeys(record.fixed, "fixed")
    if estimator_of(record).samples_posterior:
        return table.assign(prior=pd.Series({name: _short(prior) for name, prior in record.priors.items()} | labels))
    labels |= dict.fromkeys(record.estimate.on_bound if record.estimate else (), "on a bound")
    return table.assign(note=[labels.get(name, "") for name in table.index]) if labels else table


def _short(prior: str) -> str:
    return re.sub(r"\d+\.\d{5,}", lambda number: f"{float(number[0]):.5g}", prior).replace(", -inf, inf)", ")")


def _priors(record: Record) -> Figure:
    axes = plots.panels(len(record.names), columns=5 if len(record.names) > 8 else 4, height=1.4)
    for ax, name in zip(axes, record.names, strict=True):
        plots.draw_prior(ax, name, record.kept.parameters[name], record.priors.get(name))
    return cast(Figure, axes[0].figure)


def _chains(record: Record) -> Section:
    parameters = record.kept.parameters
    figure = Figure(figsize=(plots.WIDTH, 1.15 * -(-len(parameters) // 2)), layout="constrained")
    grid = figure.add_gridspec(-(-len(parameters) // 2), 4, width_ratios=[3, 1, 3, 1])
    for place, name in enumerate(record.names):
        plots.draw_trace(plots.tidy(figure.add_subplot(grid[2 * place])), name, parameters[name])
        plots.draw_ranks(plots.tidy(figure.add_subplot(grid[2 * place + 1])), parameters[name])
    caption = (
        "Traces, a colour for each chain. Beside each, every chain's distribution of ranks less the uniform: "
        "chains that mix stay near zero, and one that sits apart makes a tall arch."
    )
    figures = {caption: figure}
    if len(parameters) > 1:
        figures["The most dependent pairs, with their rank correlations."] = _pairs(parameters)
    return Section("Chains", [" ".join(estimator_of(record).describe(record))], figures)


def _pairs(parameters: Arrays) -> Figure:
    correlations = pd.DataFrame({name: draws.ravel() for name, draws in parameters.items()}).corr("spearman").fillna(0)
    pairs = sorted(combinations(parameters, 2), key=lambda pair: -abs(correlations.loc[pair]))[:_PAIRS]
    axes = plots.panels(len(pairs), columns=4, height=2.0)
    for ax, pair in zip(axes, pairs, strict=True):
        plots.draw_pair(ax, parameters, pair).set_title(
            f"{correlations.loc[pair]:+.2f}", fontsize=9, loc="right", y=0.92
        )
    return cast(Figure, axes[0].figure)
