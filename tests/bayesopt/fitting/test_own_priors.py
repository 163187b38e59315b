"""Priors from SciPy, and of a user's own class."""

import numpy as np
import pytest
from scipy import stats

import bayesopt as bo
from bayesopt.models import SV, Normal, Parameter, Prior, Uniform

QUIET = {"workers": 1, "progress": False}
HELD = {name: value for name, value in SV().example.items() if name != "kappa"}
NO_DATA = SV().simulate(SV().example, 0, options=False)


class Exponential(Prior):
    low, high = 0.0, np.inf

    def __init__(self, mean):
        self.mean = mean

    def log_density(self, x):
        return -x / self.mean - np.log(self.mean)

    def cdf(self, x):
        return -np.expm1(-np.asarray(x) / self.mean)

    def quantile(self, probability):
        return -self.mean * np.log1p(-np.asarray(probability))


@pytest.mark.parametrize(("prior", "mean"), [(stats.gamma(2, scale=3), 6.0), (Exponential(4.0), 4.0)])
def test_without_data_the_posterior_is_the_prior(prior, mean, tmp_path):
    model = SV(priors={"kappa": prior}, fixed=HELD)
    bo.fit(model, NO_DATA, tmp_path / "run.h5", draws=100, **QUIET)
    found = bo.fit(model, NO_DATA, tmp_path / "run.h5", draws=300, **QUIET).summary().loc["kappa"]
    error = found["sd"] / np.sqrt(found["ess_bulk"])
    assert abs(found["mean"] - mean) < 4 * error < 0.15 * mean


def test_a_scipy_prior_is_rebuilt_from_the_file_alone(tmp_path):
    bo.fit(SV(priors={"kappa": stats.gamma(2, scale=3)}, fixed=HELD), NO_DATA, tmp_path / "run.h5", draws=5, **QUIET)
    run = bo.resume(tmp_path / "run.h5", draws=8, **QUIET)
    assert run.settings["priors"] == {"kappa": "scipy.gamma(2, 0, 3)"}
    assert run.model.priors["kappa"].cdf(4.0) == pytest.approx(stats.gamma.cdf(4, 2, scale=3))


def test_a_prior_of_your_own_is_passed_again_and_must_be_the_same(tmp_path):
    path, model = tmp_path / "run.h5", SV(priors={"kappa": Exponential(4.0)}, fixed=HELD)
    bo.fit(model, NO_DATA, path, draws=5, **QUIET)
    assert "exponential(" in bo.report(path).read_text() and "model=..." in str(bo.read(path))
    with pytest.raises(bo.InputError, match=r"own model or prior .* Pass the model again"):
        bo.resume(path, draws=8)
    with pytest.raises(bo.InputError, match=r"priors\[kappa\] is exponential"):
        bo.resume(path, draws=8, model=SV(priors={"kappa": Exponential(5.0)}, fixed=HELD))
    assert bo.resume(path, draws=8, model=model, **QUIET).posterior["kappa"].shape == (10, 8)


def test_scipys_normal_and_uniform_become_ours():
    priors = SV(priors={"kappa": stats.norm(1, 2), "theta": stats.uniform(0.5, scale=1)}).priors
    assert (priors["kappa"], priors["theta"]) == (Normal(1, 2, low=0), Uniform(0.5, 1.5))
    assert str(Parameter("x", stats.beta(2, b=3), 0.5).prior) == "scipy.beta(2, 3, 0, 1)"


@pytest.mark.parametrize(
    ("prior", "reason"),
    [
        (stats.t(4), "kappa must be above 0"),
        (stats.poisson(3), "continuous"),
        (stats.gamma, "frozen"),
        (stats.multivariate_normal([0, 0]), "one variable"),
        (stats.rv_histogram(np.histogram([1, 2, 3]))(), "its own"),
        (stats.gamma([1, 2]), "arrays"),
        (stats.gamma(-1), "does not allow"),
        ("scipy.gamma(1, 2, 3, 4)", "shapes, loc, scale"),
        ("scipy.describe(1)", "no continuous distribution"),
        (type("Endless", (Exponential,), {"high": None})(1.0), "`low` and `high`"),
    ],
)
def test_any_other_is_refused_with_the_reason(prior, reason):
    with pytest.raises(bo.InputError, match=reason):
        SV(priors={"kappa": prior})
