"""The draws from a plain function, as its user sees them."""

from functools import cached_property
from typing import Any

import pandas as pd

from ..estimators.convergence import diagnose
from ..models.core.types import Array
from ..runfile.layout import by_chain_and_draw
from .summary import convergence_finding
from .tables import for_arviz, posterior_table


class Draws:
    """What `sample` returns; `print` it for a summary.

    Attributes:
        posterior: The draws of each parameter, (chain, draw).
    """

    def __init__(self, posterior: dict[str, Array], stats: dict[str, Array]) -> None:
        self.posterior, self._stats = posterior, stats
        self._diagnosis = diagnose(list(posterior), posterior)

    @property
    def converged(self) -> bool:
        """Whether every R-hat is below 1.01, every bulk and tail ESS is at least 400, and no chain is stuck."""
        return self._diagnosis.converged

    @property
    def verdict(self) -> str:
        return convergence_finding(self._diagnosis)

    @cached_property
    def idata(self) -> Any:
        """The draws as the installed ArviZ expects them: an `InferenceData` before 1.0, a `DataTree` since."""
        parts = {"posterior": self.posterior, "sample_stats": self._stats}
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
        return f"{table}\n\n{self.verdict}"

    def __repr__(self) -> str:
        return f"Draws({', '.join(self.posterior)}; {self._diagnosis.draws:,} a chain)"
