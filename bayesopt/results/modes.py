"""The modes of a run as a table."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..estimators.modes import WEIGHTY, Visits
from ..runfile.record import FoundMode, Snapshot

LEAD = (
    "The density has {} modes. A weight is the mode's share of the mass; a tiny one is good to a factor of about 100."
)
_MOST_SHOWN = 6


def modes_table(run: Snapshot) -> pd.DataFrame:
    """See `Run.modes`."""
    modes = run.modes or _highest_draw(run)
    weights = Visits(modes, run.kept.stats).weights
    rows = [
        [weight, mode.log_density, *map(mode.values.get, run.names)]
        for mode, weight in zip(modes, weights, strict=True)
    ]
    return pd.DataFrame(rows, columns=["weight", "log_density", *run.names], dtype=float).rename_axis("mode")


def shown_modes(run: Snapshot) -> tuple[str, pd.DataFrame] | None:
    """If there are several: a sentence, and a column for each of the first."""
    if len(run.modes) < 2:
        return None
    return LEAD.format(len(run.modes)), modes_table(run).head(_MOST_SHOWN).rename(index="mode {}".format).T


def mode_warnings(run: Snapshot) -> Iterator[str]:
    if (count := sum(weight >= WEIGHTY for weight in Visits(run.modes, run.kept.stats).weights)) > 1:
        yield f"{count} modes each hold a part of the mass, so a mean may lie between them, where there is none."


def _highest_draw(run: Snapshot) -> tuple[FoundMode, ...]:
    """Stands for the one mode of a run that made no survey. Chains that sit apart leave its weight unknown."""
    if "lp" not in run.kept.stats:
        return ()
    log_densities = run.kept.stats["lp"]
    values = {name: float(draws.flat[log_densities.argmax()]) for name, draws in run.kept.parameters.items()}
    return (FoundMode(values, float(log_densities.max()), np.nan if Visits((), run.kept.stats).obstacles else 1.0),)
