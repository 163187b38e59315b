"""A run as its user sees it."""

import copy
import os
from collections.abc import Mapping
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ..estimators.convergence import Diagnosis, diagnose, import_arviz, longest_rejections
from ..models import Model
from ..models.core.errors import InputError
from ..models.core.market_data import MarketData
from ..models.core.types import Array
from ..runfile.layout import arviz_groups
from ..runfile.models import model_for
from ..runfile.reader import read_record
from ..runfile.record import Estimate, Record
from . import summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ESTIMATES = ["mean", "sd", "q5", "q50", "q95"]


class Run:
    """The draws or the estimate of a fit. `fit`, `resume` and `read` return one; `print` it for a report.

    It is a snapshot: `read` the file again to follow a run that is still going.
    """

    def __init__(self, record: Record, path: Path | None, model: Model | None = None) -> None:
        self._record = record
        self._path = path
        self._model = model

    @property
    def model(self) -> Model:
        """The model that was fitted. A file holds no code, so a model of your own must have been given to `read`."""
        if self._model is None:
            if self._record.markets:
                raise InputError("This is a run of the contagion model, which has no filter. Use a run made by `fit`.")
            self._model = model_for(self._record.recipe, None, self._path or "This Run")
        return self._model

    @property
    def estimate(self) -> Estimate | None:
        """The point estimate, once it is found. A run by MCMC has none."""
        return copy.deepcopy(self._record.estimate)

    @property
    def data(self) -> MarketData:
        """The cleaned data that were fitted."""
        return self._record.data

    @property
    def settings(self) -> dict[str, Any]:
        """The model, priors, filter, sampler and seed, with the defaults spelt out."""
        settings = asdict(self._record.recipe)
        del settings["catalogue_key"]
        return settings | {"priors": dict(self._record.priors)}

    @property
    def posterior(self) -> dict[str, Array]:
        """The kept draws of each free parameter, (chain, draw). Empty before the first."""
        return {name: draws.copy() for name, draws in self._record.kept.parameters.items()}

    @cached_property
    def idata(self) -> Any:
        """The run as the installed ArviZ expects it: an `InferenceData` before 1.0, a `DataTree` since."""
        arviz = import_arviz()
        groups = {name: group.copy(deep=True) for name, group in arviz_groups(self._record).items()}
        return arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xr.DataTree.from_dict(groups)

    @property
    def finished(self) -> bool:
        """Whether the run reached its goal: convergence, the cap or the draws asked for."""
        return self._record.finished

    @property
    def converged(self) -> bool:
        """Whether every R-hat is below 1.01, every bulk and tail ESS is at least 400, and no chain is stuck.

        For a point estimate: whether its search came to rest.
        """
        if not self._record.is_mcmc:
            return self._record.estimate is not None and self._record.tuning.get("settled", True)
        return self._diagnosis.converged

    @property
    def verdict(self) -> str:
        """In plain words: whether the chains have converged and, if not, what is lacking and how to go on."""
        if not self._record.is_mcmc:
            return summary.estimate_verdict(self._record, self.converged, self._path)
        return summary.verdict(self._record, self._diagnosis, self._path)

    @property
    def warnings(self) -> list[str]:
        """Reasons for care that convergence does not remove, such as a posterior at the edge of its prior."""
        return list(self._record.warnings)

    @property
    def diagnostics(self) -> dict[str, Any]:
        """How the sampler fared.

        `acceptance` by move and `longest_rejections` by chain cover the kept draws. `tuning` is what warm-up chose,
        with the log-likelihood's sd as `noise`. `evaluations` and `seconds` are by phase.
        """
        record = self._record
        return {
            "acceptance": record.acceptance,
            "longest_rejections": longest_rejections(record.kept.parameters).tolist(),
            "tuning": copy.deepcopy(dict(record.tuning)),
            "evaluations": dict(record.evaluations),
            "seconds": dict(record.seconds),
        }

    def summary(self, adjusted: bool = False) -> pd.DataFrame:
        """By parameter: `mean`, `sd`, the quantiles `q5`, `q50` and `q95`, `ess_bulk`, `ess_tail` and `r_hat`.

        A point estimate has `estimate` and `se` instead; after a bootstrap, `se`, `q5` and `q95` are the bootstrap's.
        Fixed parameters come last, with an sd of zero and no diagnostics.

        Args:
            adjusted: For a quasi-posterior, describe the sandwich-adjusted draws. The diagnostics stay the chains'.
        """
        record = self._record
        if adjusted and not record.adjusted:
            raise InputError(
                "This run has no adjusted draws: only a finished MCMC run on a quasi-likelihood has. "
                "Call summary() without `adjusted`."
            )
        if record.is_mcmc:
            draws, diagnosis = record.adjusted if adjusted else record.kept.parameters, self._diagnosis
            free = pd.DataFrame([_estimates(draws.get(name)) for name in record.names], record.names, _ESTIMATES)
            free = free.assign(ess_bulk=diagnosis.ess_bulk, ess_tail=diagnosis.ess_tail, r_hat=diagnosis.r_hat)
        else:
            free = _point_table(record)
        table = free.reindex([*record.names, *record.fixed]).rename_axis("parameter")
        for name, value in record.fixed.items():
            table.loc[name, table.columns.intersection(["estimate", *_ESTIMATES])] = value
            table.loc[name, table.columns.intersection(["sd", "se"])] = 0.0
        return table

    def plot_trace(self, truth: Mapping[str, float] | None = None) -> "Figure":
        """Each parameter's chains beside its histogram, with a line at its value in `truth`."""
        from .plots import trace_figure  # matplotlib is slow to import

        if self._record.recipe.method == "ml":
            raise InputError("A maximum-likelihood run has no chains to plot. Fit by MCMC for those.")
        if not self._record.kept:
            raise InputError("The run has no kept draws to plot yet. Wait for the end of its warm-up, or resume it.")
        return trace_figure(self._record.kept.parameters, truth or {})

    def __str__(self) -> str:
        return self._report()

    def __repr__(self) -> str:
        state = "finished" if self.finished else "unfinished"
        kind = f"{len(self._record.kept):,} draws a chain" if self._record.is_mcmc else "point estimate"
        return f"Run({self._record.recipe.model}, {kind}, {state})"

    def _report(self, truth: Mapping[str, float] | None = None) -> str:
        table = self.summary()
        if truth:
            table.insert(0, "truth", pd.Series(truth))
        adjusted = self.summary(adjusted=True) if self._record.adjusted else None
        return summary.report(self._record, table, self.verdict, adjusted)

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        return diagnose(self._record.names, self._record.kept.parameters)


def read(path: str | os.PathLike[str], model: Model | None = None) -> Run:
    """Open a run file at its last checkpoint. A run that is still going is not affected.

    Pass a `model` of your own again for whatever has to price or filter. It must be the one that was fitted.
    """
    file = as_path(path)
    record = read_record(file)
    return Run(record, file, None if model is None else model_for(record.recipe, model, file))


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A run file is given by its path, such as 'run.h5', not by {path!r}.")
    return Path(path).expanduser()


def _point_table(record: Record) -> pd.DataFrame:
    estimate, names = record.estimate, list(record.names)
    table = pd.DataFrame({"estimate": np.nan, "se": np.nan}, index=names)
    if estimate:
        table["estimate"] = [estimate.values[name] for name in names]
        if estimate.covariance is not None:
            table["se"] = np.sqrt(np.diag(estimate.covariance))
    if len(record.kept) > 1:
        draws = pd.DataFrame([_estimates(record.kept.parameters[name]) for name in names], names, _ESTIMATES)
        table = table.assign(se=draws["sd"], q5=draws["q5"], q95=draws["q95"])
    if estimate:
        table.loc[list(estimate.on_bound), "se"] = np.nan
    return table


def _estimates(draws: Array | None) -> list[float]:
    if draws is None:
        return [np.nan] * len(_ESTIMATES)
    return [draws.mean(), draws.std(ddof=1), *np.quantile(draws, [0.05, 0.5, 0.95])]
