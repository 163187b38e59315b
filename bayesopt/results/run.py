"""A run as its user sees it."""

from __future__ import annotations

import copy
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from ..estimators.catalogue import estimator_of
from ..estimators.convergence import Diagnosis, diagnose_run, longest_rejections
from ..models import Model
from ..models.core.errors import InputError
from ..models.core.market_data import MarketData
from ..models.core.types import Array
from ..runfile.layout import arviz_groups
from ..runfile.models import model_for
from ..runfile.reader import as_path, read_record
from ..runfile.record import Estimate, Record
from ..runfile.stored_names import as_document
from . import summary
from .derived import derived_table, typical_params
from .export import export_groups
from .modes import modes_table
from .notebook import run_view
from .tables import for_arviz, point_table, posterior_table, with_fixed

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Run:
    """The draws or the estimate of a fit. `fit`, `resume` and `read` return one; `print` it for a report.

    It is a snapshot: `read` the file again to follow a run that is still going.
    """

    def __init__(self, record: Record, path: Path | None, model: Model | None = None) -> None:
        self._record, self._path, self._model = record, path, model
        self._estimator = estimator_of(record)

    @property
    def path(self) -> Path | None:
        """The run file, or None for a run that was kept in memory."""
        return self._path

    @property
    def model(self) -> Model:
        """The model that was fitted. A file holds no code, so a model of your own must have been given to `read`."""
        if self._model is None:
            if not self._estimator.has_likelihood:
                raise InputError("This is a run of the contagion model, which has no filter. Use a run made by `fit`.")
            self._model = model_for(self._record, None, self._path or "This Run")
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
        settings = as_document(self._record.recipe)
        del settings["catalogue_key"]
        return settings | {"priors": dict(self._record.priors)}

    @property
    def posterior(self) -> dict[str, Array]:
        """The kept draws of each free parameter, (chain, draw). Empty before the first."""
        return {name: draws.copy() for name, draws in self._record.kept.parameters.items()}

    @cached_property
    def idata(self) -> Any:
        """The run as the installed ArviZ expects it: an `InferenceData` before 1.0, a `DataTree` since."""
        return for_arviz({name: group.copy(deep=True) for name, group in arviz_groups(self._record).items()})

    def to_arviz(self, draws: int | None = None, *, seed: int = 0, workers: int | None = None) -> Any:
        """The run with all that ArviZ's checks and comparisons need. Unlike `idata`, it filters the data again.

        Args:
            draws: About how many to keep, evenly spaced over all chains: by default 1,000, or 200 where the
                multi-factor filter is needed.
            seed: Determines the latent paths, the prior's draws and the replicated data.
            workers: Threads; None uses every core. The result does not depend on it.

        Returns:
            An `InferenceData` before ArviZ 1.0, and a `DataTree` since. Its `posterior` has the parameters, the derived
            quantities and the latent states by date. It also has a `prior`, a `posterior_predictive`, and a
            `log_likelihood` of each date's data given the earlier data. docs/arviz.md says more.

        Example:
            >>> import arviz as az
            >>> idata = bo.read("run.h5").to_arviz()
            >>> elpd = az.loo(idata)
        """
        return for_arviz(exported(self, draws, seed, workers))

    @property
    def finished(self) -> bool:
        """Whether the run reached its goal: convergence or the draws asked for; or gave up."""
        return self._record.finished

    @property
    def converged(self) -> bool:
        """Whether every R-hat is below 1.01, every bulk and tail ESS is at least 400, and no chain is stuck.

        The chains must also agree on the weights of the modes, and the proposal must pass a test of its tails.
        For a point estimate: whether its search came to rest.
        """
        if not self._estimator.samples_posterior:
            return self._record.estimate is not None and self._record.tuning.get("settled", True)
        return self._diagnosis.converged

    @property
    def verdict(self) -> str:
        """In plain words: whether the chains have converged and, if not, what is lacking and how to go on."""
        if not self._estimator.samples_posterior:
            return summary.estimate_verdict(self._record, self.converged, self._path)
        return summary.verdict(self._record, self._diagnosis, self._path)

    @property
    def warnings(self) -> list[str]:
        """Reasons for care that convergence does not remove, such as a posterior at the edge of its prior."""
        return summary.warnings(self._record)

    @property
    def modes(self) -> pd.DataFrame:
        """A row for each mode that MCMC found, negligible ones too: `weight`, `log_density`, and the free parameters.

        A point estimate has none. docs/sampler.md says how to read them.
        """
        return modes_table(self._record)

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
        if not self._estimator.samples_posterior:
            return with_fixed(point_table(record), record.fixed)
        draws = record.adjusted if adjusted else record.kept.parameters
        return with_fixed(posterior_table(draws, self._diagnosis), record.fixed)

    def derived(self) -> pd.DataFrame:
        """By quantity, what follows from the parameters: `q5`, `q50` and `q95`, or `estimate` and `se`.

        Names that end in `_q` are under the pricing measure, and need prices in the data. docs/fitting.md defines each.
        """
        return derived_table(self._with_results(), self.model)

    def typical_params(self) -> dict[str, float]:
        """One set of values that is safe to price with: the estimate, or a draw near the centre of the posterior.

        The posterior's means or medians need not be safe, since the data pin down combinations of the parameters.
        """
        return typical_params(self._with_results(), self.model)

    def plot_trace(self, truth: Mapping[str, float] | None = None) -> Figure:
        """Each parameter's chains beside its histogram, with a line at its value in `truth`."""
        from .plots import trace_figure  # matplotlib is slow to import

        if not self._estimator.has_draws:
            raise InputError("A maximum-likelihood run has no chains to plot. Fit by MCMC for those.")
        if not self._record.kept:
            raise InputError("The run has no kept draws to plot yet. Wait for the end of its warm-up, or resume it.")
        return trace_figure(self._record.kept.parameters, truth or {})

    def __str__(self) -> str:
        return printed(self)

    def __repr__(self) -> str:
        state = "finished" if self.finished else "unfinished"
        kind = f"{len(self._record.kept):,} draws a chain" if self._estimator.samples_posterior else "point estimate"
        return f"Run({self._record.recipe.model}, {kind}, {state})"

    def _repr_html_(self) -> str:
        found, table = determined(self), self.summary(adjusted=bool(self._record.adjusted))
        return run_view(self._record, table, self.verdict, self.converged, found[0] if found else None)

    def _with_results(self) -> Record:
        if not (self._record.kept or self._record.estimate):
            raise InputError("The run has no kept draws or estimate yet. Wait for it, or resume it.")
        return self._record

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        return diagnose_run(self._record)


def read(path: str | os.PathLike[str], model: Model | None = None) -> Run:
    """Open a run file at its last checkpoint. A run that is still going is not affected.

    Pass a `model` of your own again for whatever has to price or filter. It must be the one that was fitted.

    Returns:
        The run as it was last saved.

    Example:
        >>> estimates = bo.read("run.h5").summary()
    """
    file = as_path(path)
    record = read_record(file)
    return Run(record, file, None if model is None else model_for(record, model, file))


def labelled(given: Any) -> dict[str, Run]:
    """From a run or a path, or from several: each run under its key, else its path, else its model's name."""
    sources = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    pairs = sources.items() if isinstance(sources, Mapping) else ((None, source) for source in sources)
    named, seen = {}, Counter[str]()
    for key, source in pairs:
        run = source if isinstance(source, Run) else read(source)
        label = str((run.path or record_of(run).recipe.model) if key is None else key)
        seen[label] += 1
        named[label if seen[label] == 1 else f"{label} ({seen[label]})"] = run
    return named


def record_of(run: Run) -> Record:
    """All that the run holds, for the library's own use."""
    return run._record


def exported(run: Run, draws: int | None, seed: int, workers: int | None) -> dict[str, xr.Dataset]:
    return export_groups(record_of(run), None if record_of(run).markets else run.model, draws, seed, workers)


def printed(run: Run, truth: Mapping[str, float] | None = None) -> str:
    table, record = run.summary(), record_of(run)
    if truth:
        table.insert(0, "truth", pd.Series(truth))
    adjusted = run.summary(adjusted=True) if record.adjusted else None
    return summary.report(record, table, run.verdict, adjusted, determined(run))


def determined(run: Run) -> tuple[pd.DataFrame, dict[str, float]] | None:
    """The derived quantities and the typical parameters, if the run has results and a model at hand."""
    try:
        return run.derived(), run.typical_params()
    except InputError:
        return None
