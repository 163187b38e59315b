"""The draws from a plain function, as its user sees them."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..estimators.convergence import diagnose_run
from ..runfile.layout import by_chain_and_draw
from ..runfile.record import Snapshot
from .modes import modes_table
from .summary import convergence_finding, modes
from .tables import for_arviz, posterior_table


class Draws:
    """What `sample` returns; `print` it for a summary.

    Attributes:
        posterior: The draws of each parameter, (chain, draw).
    """

    def __init__(self, run: Snapshot) -> None:
        # Draw by draw in memory, which fixes the order of a mean's sum and so its last bit.
        self.posterior = {name: np.asfortranarray(each) for name, each in run.kept.parameters.items()}
        self._run, self._diagnosis = run, diagnose_run(run)

    @property
    def converged(self) -> bool:
        """By the rules of `Run.converged`."""
        return self._diagnosis.converged

    @property
    def verdict(self) -> str:
        return convergence_finding(self._diagnosis)

    @property
    def modes(self) -> pd.DataFrame:
        """A row for each mode found: `weight`, `log_density` with the Jacobian of any bounds, and the parameters."""
        return modes_table(self._run)

    @cached_property
    def idata(self) -> Any:
        """The draws as the installed ArviZ expects them: an `InferenceData` before 1.0, a `DataTree` since."""
        parts = {"posterior": self.posterior, "sample_stats": self._run.kept.stats}
        return for_arviz({name: by_chain_and_draw(arrays, arrays) for name, arrays in parts.items()})

    def summary(self) -> pd.DataFrame:
        """By parameter: `mean`, `sd`, the quantiles `q5`, `q50` and `q95`, `ess_bulk`, `ess_tail` and `r_hat`."""
        return posterior_table(self.posterior, self._diagnosis)

    def to_frame(self) -> pd.DataFrame:
        """A column a parameter, and a row for each chain and draw."""
        return by_chain_and_draw(self.posterior, self.posterior).to_dataframe()

    def __str__(self) -> str:
        styles = {"ess_bulk": "{:,.0f}".format, "ess_tail": "{:,.0f}".format, "r_hat": "{:.3f}".format}
        table = self.summary().rename_axis(None).to_string(formatters=styles, float_format="{:#.4g}".format)
        return "\n\n".join([table, *modes(self._run), self.verdict])

    def __repr__(self) -> str:
        return f"Draws({', '.join(self.posterior)}; {self._diagnosis.draws:,} a chain)"
