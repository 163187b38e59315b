"""A run in plain words."""

import shlex
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from ..data.routine import is_routine
from ..estimators.catalogue import estimator_of
from ..estimators.convergence import ESS_FLOOR, MAX_DRAWS, R_HAT_LIMIT, Diagnosis
from ..models.core.error_parameters import WEIGHTS
from ..models.core.market_data import dropped_quotes, has_returns
from ..models.core.prose import listed
from ..models.core.sources import MEASUREMENTS
from ..models.families.catalogue import SHIPPED_NAMES
from ..models.likelihoods.catalogue import likelihood_kind
from ..runfile.record import Record, Snapshot
from .modes import mode_warnings, shown_modes

_WIDTH = 80
_STYLES = {"ess": ",.0f", "r_hat": ".3f"}

NO_RETURNS = (
    "The data hold no returns, so they can hardly tell the two measures apart. Forecasts, premia and other answers "
    "under the physical measure are NaN. Add prices (--prices) for those."
)
_ONE_MODE = (
    "More draws will not join the modes. Only the default sampler jumps between them, among at most 8, and not under "
    "delayed acceptance. Try another seed, or fit each mode alone, with priors or bounds that shut out the others."
)


def convergence_finding(diagnosis: Diagnosis, at_cap: bool = False) -> str:
    draws = f"{diagnosis.draws:,} draws a chain"
    if diagnosis.converged:
        return f"Converged after {draws}: every R-hat is below {R_HAT_LIMIT} and every ESS is at least {ESS_FLOOR}."
    opening = f"Not converged {'at the cap of' if at_cap else 'after'} {draws}."
    return " ".join(
        [opening, *diagnosis.problems, "Do not rely on these estimates yet.", *[_ONE_MODE] * diagnosis.hopeless]
    )


def verdict(record: Record, diagnosis: Diagnosis, path: Path | None) -> str:
    finding = convergence_finding(diagnosis, record.at_cap) if record.kept else "No draws yet: warm-up has not ended."
    if record.finished and (diagnosis.converged or diagnosis.hopeless):
        return finding
    if path is None:
        return f"{finding} Fit again with more draws."
    lead = "To go on" if record.finished else "The run is unfinished. If it is not still going"
    return f"{finding} {lead}:\n  {resume_command(record, path)}"


def estimate_verdict(record: Record, settled: bool, path: Path | None) -> str:
    if record.estimate is None:
        finding = "No estimate yet: the search has not ended."
    elif settled:
        finding = f"Estimated by {record.estimate.method}."
    else:
        finding = "The search did not come to rest. Do not rely on these estimates: fit again from another start."
    if record.finished or path is None:
        return finding
    return f"{finding} The run is unfinished. If it is not still going:\n  {resume_command(record, path)}"


def subject(record: Record) -> str:
    """The model and how much data it is fitted to."""
    markets = record.data_by_market.values()
    counts = {
        "returns": sum(np.isfinite(data.returns).sum() for data in markets),
        "quotes": sum(len(data.quotes) for data in markets),
        "VIX closes": sum(np.isfinite(data.vix).sum() for data in markets if data.vix is not None),
        "realized variances": sum(np.isfinite(data.realized).sum() for data in markets if data.realized is not None),
        "VIX quotes": sum(len(data.vix_quotes) for data in markets),
        "VIX futures": sum(len(data.vix_futures) for data in markets),
    }
    parts = [f"{count:,} {kind}" for kind, count in counts.items() if count or kind in ("returns", "quotes")]
    where = f" of {listed(record.markets)}" if record.markets else ""
    return f"{record.recipe.model} on {listed(parts)}{where}"


def resume_command(record: Record, path: Path) -> str:
    """What to type to reach the run's goal or, if it has, to go on to convergence."""
    cap = max(2 * len(record.kept), MAX_DRAWS)
    command = f"bayesopt resume {shlex.quote(str(path))}{f' --max-draws {cap}' if record.finished else ''}"
    if record.recipe.catalogue_key is not None:
        return command
    call = f"bayesopt.resume({str(path)!r}, model=...{f', max_draws={cap}' if record.finished else ''})"
    model = record.recipe.model
    return call if model in SHIPPED_NAMES else f"{command} --model FILE.py:{model}\n  or {call}"


def warnings(record: Record) -> list[str]:
    lacks_returns = not has_returns(record.data) and estimator_of(record).has_likelihood
    return [*record.warnings, *mode_warnings(record), *[NO_RETURNS] * lacks_returns]


def report(
    record: Record,
    table: pd.DataFrame,
    verdict: str,
    adjusted: pd.DataFrame | None,
    determined: tuple[pd.DataFrame, Mapping[str, float]] | None,
) -> str:
    """The estimates, what follows from them, how they were made, and last, where a terminal leaves it, the verdict."""
    prose, _, command = verdict.partition("\n")  # a command is not wrapped, so that it can be copied
    blocks = [
        _wrapped(heading(record)),
        _table(record, table) if record.kept or record.estimate else "",
        _wrapped(*_quasi(record)),
        "" if adjusted is None else _table(record, adjusted.loc[list(record.names), :"q95"]),
        *(_determined(record, *determined) if determined else ()),
        *modes(record),
        _wrapped(*setting(record, brief=True), *estimator_of(record).describe(record)),
        _wrapped(*(f"Warning: {warning}" for warning in warnings(record))),
        f"{_wrapped(prose)}\n{command}".rstrip(),
    ]
    return "\n\n".join(block for block in blocks if block)


def modes(run: Snapshot) -> Iterator[str]:
    if shown := shown_modes(run):
        yield _wrapped(shown[0])
        yield shown[1].rename_axis(columns=None).to_string(float_format="{:.5g}".format)


def heading(record: Record) -> str:
    return f"{subject(record)}, {record.data.dates[0]:%Y-%m-%d} to {record.data.dates[-1]:%Y-%m-%d}."


def setting(record: Record, brief: bool = False) -> Iterator[str]:
    """What was assumed of the data. If `brief`, the routine notes of loading are only counted."""
    data = record.data
    notes = dict.fromkeys(note for market in record.data_by_market.values() for note in market.notes)
    shown = [note for note in notes if not (brief and is_routine(note))]
    yield from shown
    if unshown := len(notes) - len(shown):
        yield f"Routine notes on loading: {unshown}, which the report lists."
    if not estimator_of(record).has_likelihood:
        return
    if data.carry is not None and np.any(data.carry):
        yield f"The carry (rate less dividend yield) averages {np.mean(data.carry):.2%} a year."
    elif not any("carry" in note for note in shown):
        yield "The carry (rate less dividend yield) is zero."
    yield from weighting(record)
    if not brief and (dropped := sum(dropped_quotes(data).values())):
        yield f"Loading left out {dropped:,} quotes."
    if record.left_out:
        yield f"Left out, because these data cannot identify them: {listed(record.left_out)}."


def _determined(record: Record, derived: pd.DataFrame, typical: Mapping[str, float]) -> Iterator[str]:
    yield _cells(derived).to_string()
    if record.estimate is None:
        values = " ".join(f"{name}={typical[name]:.5g}" for name in record.names)
        yield _wrapped("To price, use this one draw (typical_params), not the means or medians:", values)


def weighting(record: Record) -> Iterator[str]:
    if not likelihood_kind(record.recipe.filter).weighted:
        return
    settings, sources = record.recipe.model_settings, record.data.sources
    weighted = f"so this is a weighted {'posterior' if estimator_of(record).samples_posterior else 'likelihood'}"
    weights = {"options": settings.get("option_weight", 1)} | WEIGHTS | settings.get("weights", {})
    for source, (_, unit, _, is_panel) in MEASUREMENTS.items():
        weight = weights[source] if source in sources else 1
        if weight == "daily" and is_panel:
            yield f"Each day's {unit}s together weigh as one observation, {weighted}."
        elif weight == "balanced" and is_panel:
            yield f"All the {unit}s together weigh at most as one observation a date, {weighted}."
        elif not isinstance(weight, str) and weight != 1:
            yield f"Each {unit} has weight {weight:g}, {weighted}."
    if "options" in sources and (errors := settings.get("option_errors", "absolute")) != "absolute":
        yield f"Option errors are {'relative to the price' if errors == 'relative' else f'scaled by {errors}'}."


def _quasi(record: Record) -> Iterator[str]:
    if record.quasi and estimator_of(record).samples_posterior and record.kept:
        remedy = "Report these sandwich-adjusted figures instead:" if record.adjusted else ""
        pending = "" if record.finished else "A sandwich adjustment follows when the run ends."
        yield f"This is a quasi-likelihood, so the raw posterior above is too narrow. {remedy or pending}"


def _table(record: Record, table: pd.DataFrame) -> str:
    if "ess_bulk" in table:  # the lesser, which is what convergence asks for, so that the table fits 80 columns
        table = table.assign(ess_bulk=np.floor(np.minimum(table["ess_bulk"], table["ess_tail"])))  # 399.6 is not 400
        table = table.drop(columns="ess_tail").rename(columns={"ess_bulk": "ess"})
    cells = _cells(table)
    spread = "sd" if "sd" in cells else "se"
    for name in cells.index.intersection(list(record.fixed)):
        cells.loc[name, spread:] = ""
        cells.loc[name, spread] = "fixed"
    for name in record.estimate.on_bound if record.estimate else ():
        cells.loc[name, spread] = "on bound"
    return "\n".join(line.rstrip() for line in cells.to_string().splitlines())


def _cells(table: pd.DataFrame) -> pd.DataFrame:
    texts = {name: [_cell(value, _STYLES.get(name, "#.4g")) for value in table[name]] for name in table}
    return pd.DataFrame(texts, index=list(table.index))


def _cell(value: float, style: str) -> str:
    return "-" if np.isnan(value) else format(value, style).removesuffix(".")


def _wrapped(*sentences: str) -> str:
    return "\n".join(textwrap.fill(sentence, _WIDTH, break_on_hyphens=False) for sentence in sentences)
