"""The estimators, by the method that a run file stores."""

from ..models.core.errors import InputError
from ..runfile.record import Record
from .base import Estimator
from .contagion import ContagionMaximum, ContagionMcmc
from .gmm import Gmm
from .maximum_likelihood import MaximumLikelihood
from .mcmc import Mcmc

ESTIMATORS: list[type[Estimator]] = [Mcmc, MaximumLikelihood, Gmm, ContagionMaximum, ContagionMcmc]


def estimator_of(record: Record) -> type[Estimator]:
    for kind in ESTIMATORS:
        if kind.method == record.recipe.method:
            return kind
    raise InputError(f"This run has the method {record.recipe.method!r}, which this bayesopt lacks. Upgrade bayesopt.")
