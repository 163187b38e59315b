"""What a contagion fit says, as tables. Intervals are percentiles over its bootstrap, and NaN without one."""

from collections.abc import Callable, Sequence
from numbers import Real

import numpy as np
import pandas as pd

from ..models.contagion import Contagion
from ..models.contagion.implied import imply
from ..models.contagion.law import Law
from ..models.contagion.panel import make_panel
from ..models.contagion.parameters import law_at, law_of
from ..models.contagion.quantiles import return_quantiles
from ..models.core.errors import InputError
from ..models.core.types import Array
from ..results.run import Run, record_of

_MOST_DRAWS = 200  # of the bootstrap, where each needs a transform


def fitted_model(run: Run) -> tuple[Contagion, dict[str, float]]:
    """The model of a run and its estimated parameters, for pricing, simulating or implying other days' intensities."""
    if not (isinstance(run, Run) and record_of(run).markets):
        raise InputError("This needs a run made by `fit_contagion`. Open its file with `bayesopt.read`.")
    record = record_of(run)
    if record.estimate is None:
        raise InputError("The run has no estimate yet. Wait for the end of its search, or resume it.")
    return Contagion(**record.recipe.model_settings), {**record.estimate.values, **record.fixed}


def intensities(run: Run, level: float = 0.9) -> pd.DataFrame:
    """By date, each market's jumps a year, with the interval's ends as `NAME_low` and `NAME_high`.

    The interval is that of the intensities which the same options imply at the bootstrap's parameters. Dates that the
    fit left out are NaN.
    """
    model, _ = fitted_model(run)
    panel = make_panel(record_of(run).markets, model.markets, model.dt)
    stored = record_of(run).results["intensities"]["intensity"].values[panel.days].T.copy()
    ends = _interval(run, level, lambda law: imply(law, panel, stored).intensities, stored.shape)
    names = [f"{name}{suffix}" for name in model.markets for suffix in ("", "_low", "_high")]
    return panel.by_date(np.stack([stored, *ends], axis=1).reshape(len(names), -1), names)


def contagion_matrix(run: Run, level: float = 0.9) -> pd.DataFrame:
    """By `market` and the `source` of a jump: `delta`, the rise in the market's intensity, with `se`, `low` and `high`.

    `offspring` is `delta / kappa`, the number of jumps in the market that one in the source causes directly, with its
    own interval. Without a bootstrap, `se` is the sandwich's.
    """
    model, params = fitted_model(run)
    law, size = law_at(model, params), len(model.markets)
    index = pd.MultiIndex.from_product([model.markets] * 2, names=["market", "source"])
    low, high = _interval(run, level, lambda law: np.array([law.delta, law.offspring]), (2, size, size), None)
    errors = run.summary()["se"][[f"delta_{market}_{source}" for market, source in index]].to_numpy()
    columns = {"delta": law.delta, "se": errors, "low": low[0], "high": high[0]}
    columns |= {"offspring": law.offspring, "offspring_low": low[1], "offspring_high": high[1]}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)


def jump_effect(
    run: Run,
    date: object = None,
    *,
    days: int = 10,
    quantiles: Sequence[float] = (0.001, 0.01, 0.05, 0.5),
    level: float = 0.9,
) -> pd.DataFrame:
    """By `market`, `source` and `quantile`: the market's log return over the next `days`, `before` and `after` a jump.

    The jump in the source has just happened, so its own size is no part of the return. `change` has `low` and `high`.

    Args:
        date: Start from this date's spot variances and intensities; by default from their medians over the sample.
    """
    model, params = fitted_model(run)
    variance, state = _state(run, model, date)

    def table(law: Law) -> Array:
        """(before then after, market, source, quantile)."""
        states = np.vstack([state, state + law.delta.T])
        rows = np.array(
            [return_quantiles(law, i, spot, states, days, model.dt, quantiles) for i, spot in enumerate(variance)]
        )
        return np.array(np.broadcast_arrays(rows[:, :1], rows[:, 1:]))

    before, after = table(law_at(model, params))
    low, high = _interval(run, level, lambda law: np.diff(table(law), axis=0)[0], before.shape)
    index = pd.MultiIndex.from_product(
        [*[model.markets] * 2, np.ravel(quantiles)], names=["market", "source", "quantile"]
    )
    columns = {"before": before, "after": after, "change": after - before, "low": low, "high": high}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)


def _state(run: Run, model: Contagion, date: object) -> tuple[Array, Array]:
    """Each market's spot variance and intensity."""
    record = record_of(run)
    implied = pd.DataFrame(record.results["intensities"]["intensity"].values, record.data.dates).dropna()
    variance = pd.DataFrame({name: record.markets[name].realized for name in model.markets}, record.data.dates)
    if date is None:
        return variance.loc[implied.index].median().to_numpy(), implied.median().to_numpy()
    try:
        day = pd.Timestamp(date)
    except (TypeError, ValueError):
        raise InputError(f"Cannot read the date {date!r}. Write it as 2008-10-10.") from None
    if day not in implied.index:
        span = f"{implied.index[0]:%Y-%m-%d} to {implied.index[-1]:%Y-%m-%d}"
        raise InputError(f"The fit has no intensities on {date}. Give a date with quotes, from {span}.")
    return variance.loc[day].to_numpy(), implied.loc[day].to_numpy()


def _interval(
    run: Run, level: float, function: Callable[[Law], Array], shape: tuple[int, ...], most: int | None = _MOST_DRAWS
) -> Array:
    """The lower and the upper end of `function` over the bootstrap's parameters."""
    if not (isinstance(level, Real) and 0 < level < 1):
        raise InputError(f"level must lie between 0 and 1, such as 0.9; not {level!r}.")
    record, (model, _) = record_of(run), fitted_model(run)
    if len(record.kept) < 2:
        return np.full((2, *shape), np.nan)
    known = {**record.fixed, **{name: draws[0, :most] for name, draws in record.kept.parameters.items()}}
    rows = np.column_stack(np.broadcast_arrays(*(known[parameter.name] for parameter in model.parameters)))
    return np.quantile(
        [function(law_of(row, len(model.markets))) for row in rows], [0.5 - level / 2, 0.5 + level / 2], 0
    )
