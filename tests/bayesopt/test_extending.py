"""A likelihood, an estimator or a model is one class and one row, as docs/architecture.md says."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import bayesopt as bo
from bayesopt.cli import main
from bayesopt.estimators import catalogue as estimators
from bayesopt.estimators.maximum_likelihood import MaximumLikelihood
from bayesopt.models import SV
from bayesopt.models.families.catalogue import MODELS
from bayesopt.models.likelihoods import catalogue as likelihoods
from bayesopt.models.likelihoods.base import Likelihood

QUIET = {"workers": 1, "progress": False}
HELD = {name: value for name, value in SV().example.items() if name != "theta"}


class ConstantVariance(Likelihood):
    filter, errors, weighted = "constant", (), False

    @classmethod
    def columns(cls, model_settings):
        return ("venue",)

    def smooth(self, params):
        return np.append(0, stats.norm.logpdf(self.data.returns, scale=np.sqrt(params["theta"] / 252)))

    def table(self, params, particles, seed):
        return pd.DataFrame({"variance": params["theta"], "log_likelihood": self.smooth(params)})


class PosteriorMode(MaximumLikelihood):
    method, flat = "mode", False

    @classmethod
    def describe(cls, record):
        yield "This is the posterior's mode."


class Capped(SV):
    def joint_constraint(self, params):
        return "theta is above the cap." if params["theta"] > 0.002 else super().joint_constraint(params)

    def start_values(self, data, rng):
        return {"theta": rng.uniform(0.001, 0.002)}


@pytest.fixture
def added():
    """Each table with its new row."""
    likelihoods.LIKELIHOODS.append(ConstantVariance)
    estimators.ESTIMATORS.append(PosteriorMode)
    MODELS["capped"] = Capped
    yield
    del likelihoods.LIKELIHOODS[-1], estimators.ESTIMATORS[-1], MODELS["capped"]


def test_a_new_likelihood_is_fitted_stored_and_reported(added, returns, tmp_path):
    bo.fit(SV(fixed=HELD), returns, tmp_path / "run.h5", filter="constant", method="ml", **QUIET)
    run = bo.resume(tmp_path / "run.h5", **QUIET)
    assert run.estimate.values["theta"] == pytest.approx(252 * np.mean(returns.returns**2), rel=1e-3)
    assert "no particle paths" in bo.report(run).read_text()


def test_a_run_goes_on_only_with_the_columns_that_its_likelihood_declares(added, panel, tmp_path):
    def fit(venue):
        data = replace(panel, quotes=panel.quotes.assign(venue=venue))
        return bo.fit(SV(fixed=HELD), data, tmp_path / "run.h5", filter="constant", draws=2, warmup=0, **QUIET)

    assert "weigh" not in str(fit(venue=1))
    with pytest.raises(bo.InputError, match="the venue of quote 0"):
        fit(venue=2)


def test_a_new_estimator_is_fitted_stored_and_described(added, returns, tmp_path):
    model = SV(priors={"theta": "lognormal(-1, 0.001)"}, fixed=HELD)
    bo.fit(model, returns, tmp_path / "run.h5", filter="constant", method="mode", **QUIET)
    run = bo.resume(tmp_path / "run.h5", **QUIET)
    assert run.estimate.values["theta"] == pytest.approx(np.exp(-1), rel=1e-3)
    assert "This is the posterior's mode." in str(run)


def test_a_new_model_keeps_to_its_conflict_and_resumes_by_name(added, returns, tmp_path):
    bo.fit(Capped(fixed=HELD), returns, tmp_path / "run.h5", filter="constant", draws=10, warmup=20, **QUIET)
    theta = bo.resume(tmp_path / "run.h5", draws=50, **QUIET).posterior["theta"]
    assert 0.0015 < np.median(theta) < theta.max() <= 0.002 < 252 * np.mean(returns.returns**2)
    with pytest.raises(bo.InputError, match="above the cap"):
        Capped().simulate(SV().example)


def test_a_constraint_under_the_hooks_former_name_still_holds():
    class Older(SV):
        def _conflict(self, params):
            return "Never."

    with pytest.raises(bo.InputError, match="Never"):
        Older().simulate(SV().example)


def test_a_run_of_an_unknown_method_asks_for_an_upgrade(added, returns, tmp_path):
    bo.fit(SV(fixed=HELD), returns, tmp_path / "run.h5", filter="constant", method="mode", **QUIET)
    estimators.ESTIMATORS[-1] = MaximumLikelihood
    with pytest.raises(bo.InputError, match="Upgrade bayesopt"):
        bo.read(tmp_path / "run.h5")


def test_every_row_is_exported_and_named_in_the_help():
    words = set(re.findall(r"\w+", CliRunner().invoke(main, ["fit", "--help"]).output))
    methods = {kind.method for kind in estimators.ESTIMATORS if kind.has_likelihood}
    assert {*MODELS, *methods, *(kind.filter for kind in likelihoods.LIKELIHOODS)} <= words
    exported = {getattr(bo.models, name) for name in bo.models.__all__}
    shipped = {kind for kind in exported if isinstance(kind, type) and issubclass(kind, bo.models.Model)}
    assert shipped == {bo.models.Model, *MODELS.values()}
