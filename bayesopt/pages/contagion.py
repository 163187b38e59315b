"""The parts of the report that a contagion fit adds."""

from collections.abc import Iterator
from typing import cast

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import contagion
from ..models.contagion.parameters import MEASURED
from ..results.run import Run, record_of
from .section import Section

_DAYS = 10


def sections(run: Run, level: float = 0.9) -> Iterator[Section]:
    model, params = contagion.fitted_model(run)
    if "misfit" in record_of(run).results:
        yield _checks(run)
    paths = contagion.intensities(run, level)
    implied = paths.iloc[:, ::3]
    levels = implied.agg(["median", "mean", "max"]).T.rename_axis("market")
    levels["date of max"] = implied.idxmax().dt.strftime("%Y-%m-%d")
    levels["long-run mean"] = pd.Series(model.mean_intensities(params))
    yield Section(
        "Jump intensities",
        [_implied(run, level) if model.variance == MEASURED else _filtered(level)],
        {
            f"{'Implied' if model.variance == MEASURED else 'Filtered'} intensities": _figure(
                contagion.plot_intensities(paths)
            )
        },
        {"Levels of the intensities": levels},
    )
    matrix = contagion.contagion_matrix(run, level)
    yield Section(
        "Contagion",
        [
            "Delta is the rise in a market's intensity when the source jumps. Offspring is the number of the market's "
            "jumps that this rise causes before it fades.",
            f"The branching ratio is {model.branching_ratio(params):.2f}; at 1, jumps would feed themselves for ever.",
        ],
        {"The contagion matrix": _figure(contagion.plot_contagion_matrix(matrix))},
        {"The contagion matrix": matrix},
    )
    effect = contagion.jump_effect(run, days=_DAYS, level=level)
    yield Section(
        "The effect of a jump",
        [
            f"Quantiles of each market's log return over {_DAYS} days, from the median spot variances and intensities, "
            "before and just after a jump in the source. That jump's own size is no part of the return."
        ],
        {"The change in return quantiles": _figure(contagion.plot_jump_effect(effect))},
        {"Return quantiles before and after a jump": effect},
    )


def _checks(run: Run) -> Section:
    text = (
        "If the model holds, an intensity moves only by jumps and decay, so that nothing is unexplained; the jumps "
        "found are those expected; pricing errors are small and fleeting; and the halves of the sample agree to about "
        "four standard errors. The warnings above name what fails."
    )
    return Section(
        "Does the model hold?", [text], tables={"Misfit": contagion.misfit(run), "Halves": contagion.halves(run)}
    )


def _filtered(level: float) -> str:
    return f"The expected jumps a year, given all markets' data up to each day, with {level:.0%} intervals."


def _implied(run: Run, level: float) -> str:
    intervals = (
        f"Intervals hold the middle {level:.0%} over the parameters of {samples:,} bootstrap samples."
        if (samples := len(record_of(run).kept)) > 1
        else "There are no intervals, as the run has no bootstrap, and its standard errors are far too small. Resume "
        "it with a number of draws to add one."
    )
    return f"The expected jumps a year that best fit each day's implied volatilities in all markets. {intervals}"


def _figure(axes: list[Axes]) -> Figure:
    return cast(Figure, axes[0].figure)
