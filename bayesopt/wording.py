"""A run in plain words."""

import shlex
import textwrap
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from .diagnostics import ESS_FLOOR, MAX_DRAWS, R_HAT_LIMIT, Diagnosis, longest_rejections
from .runfile.record import Record

_WIDTH = 80
_STYLES = {"ess_bulk": ",.0f", "ess_tail": ",.0f", "r_hat": ".3f"}


def verdict(record: Record, diagnosis: Diagnosis, path: Path | None) -> str:
    draws = f"{len(record.kept):,} draws a chain"
    if diagnosis.converged:
        finding = f"Converged after {draws}: every R-hat is below {R_HAT_LIMIT} and every ESS is at least {ESS_FLOOR}."
        if record.finished:
            return finding
    elif record.kept:
        opening = f"Not converged at the cap of {draws}." if record.at_cap else f"Not converged after {draws}."
        finding = " ".join([opening, *diagnosis.problems, *_lower_modes(record), "Do not rely on these estimates yet."])
    else:
        finding = "No draws yet: warm-up has not ended."
    if path is None:
        return f"{finding} Fit again with more draws."
    lead = "To go on" if record.finished else "The run is unfinished. If it is not still going"
    return f"{finding} {lead}:\n  {resume_command(record, path)}"


def _lower_modes(record: Record) -> list[str]:
    """Chains whose log-density stays below all that the best chain usually has."""
    log_densities = record.kept.stats["lp"]
    low, middle, high = np.quantile(log_densities, [0.01, 0.5, 0.99], axis=1)
    lagging = np.flatnonzero(high < low.max())
    if len(record.kept) < 100 or len(lagging) == 0:
        return []
    gap = middle.max() - middle[lagging].max()
    return [
        f"{len(lagging)} of the {len(low)} chains sit on a lower mode, {gap:.0f} below in log-density. "
        "More draws will not join them: fit again with another seed, or with narrower priors."
    ]


def resume_command(record: Record, path: Path) -> str:
    """What to type to reach the run's goal or, if it has, to go on to convergence."""
    cap = max(2 * len(record.kept), MAX_DRAWS)
    if record.recipe.catalogue_key is None:
        return f"bayesopt.resume({str(path)!r}, model=...{f', max_draws={cap}' if record.finished else ''})"
    return f"bayesopt resume {shlex.quote(str(path))}{f' --max-draws {cap}' if record.finished else ''}"


def report(record: Record, table: pd.DataFrame, verdict: str) -> str:
    """What was fitted, the estimates, how the sampler fared, and last, where a terminal leaves it, the verdict."""
    prose, _, command = verdict.partition("\n")  # a command is not wrapped, so that it can be copied
    blocks = [
        _wrapped(*_setting(record)),
        _table(record, table) if record.kept else "",
        _wrapped(*_sampling(record)),
        _wrapped(*(f"Warning: {warning}" for warning in record.warnings)),
        f"{_wrapped(prose)}\n{command}".rstrip(),
    ]
    return "\n\n".join(block for block in blocks if block)


def _setting(record: Record) -> Iterator[str]:
    data, settings = record.data, record.recipe.model_settings
    yield (
        f"{record.recipe.model} on {len(data.returns):,} returns and {len(data.quotes):,} quotes, "
        f"{data.dates[0]:%Y-%m-%d} to {data.dates[-1]:%Y-%m-%d}."
    )
    yield from data.notes
    if data.carry is not None and np.any(data.carry):
        yield f"The carry (rate less dividend yield) averages {np.mean(data.carry):.2%} a year."
    elif not any("carry" in note for note in data.notes):
        yield "The carry (rate less dividend yield) is zero."
    if len(data.quotes):
        weight = settings.get("option_weight", 1)
        if weight == "daily":
            yield "Each day's quotes together weigh as one observation, so this is a weighted posterior."
        elif weight != 1:
            yield f"Each quote has weight {weight:g}, so this is a weighted posterior."
        if (errors := settings.get("option_errors", "absolute")) != "absolute":
            yield f"Option errors are scaled by {errors}."
    if dropped := sum(data.dropped.values()):
        yield f"Loading left out {dropped:,} quotes."


def _table(record: Record, table: pd.DataFrame) -> str:
    table = table.drop(columns="q50")  # the rest fits 80 columns
    table[["ess_bulk", "ess_tail"]] = np.floor(table[["ess_bulk", "ess_tail"]])  # 399.6 must not show as 400
    cells = pd.DataFrame(
        {name: [_cell(value, _STYLES.get(name, "#.4g")) for value in table[name]] for name in table},
        index=list(table.index),
    )
    for name in record.fixed:
        cells.loc[name, "sd":] = ""
        cells.loc[name, "sd"] = "fixed"
    return "\n".join(line.rstrip() for line in cells.to_string().splitlines())


def _cell(value: float, style: str) -> str:
    return "-" if np.isnan(value) else format(value, style).removesuffix(".")


def _sampling(record: Record) -> Iterator[str]:
    recipe = record.recipe
    yield (
        f"Sampler {recipe.sampler}, filter {recipe.filter}, seed {recipe.seed}: "
        f"{sum(record.evaluations.values()):,} evaluations in {sum(record.seconds.values()):,.0f} s."
    )
    if not record.kept:
        return
    rejections = longest_rejections(record.kept.parameters)
    yield f"{len(rejections)} chains of {len(record.kept):,} draws, after {len(record.warmup):,} of warm-up."
    yield f"Acceptance: {', '.join(f'{move} {rate:.0%}' for move, rate in record.acceptance.items())}."
    yield f"Longest run of rejections: {rejections.max():,}."
    if np.any(noise := record.tuning.get("noise", 0)):
        yield f"Log-likelihood noise (sd): {_each(noise, '.2f')}, with {_each(record.tuning['effort'], ',')} particles."


def _each(by_population: list[float], style: str) -> str:
    return " and ".join(dict.fromkeys(format(value, style) for value in by_population))


def _wrapped(*sentences: str) -> str:
    return "\n".join(textwrap.fill(sentence, _WIDTH, break_on_hyphens=False) for sentence in sentences)
