import numpy as np
import pytest
from scipy.integrate import quad

from bayesopt.models import SV, SVCJ, LogitNormal, LogNormal, Normal, Uniform
from bayesopt.models.core.errors import InputError
from bayesopt.models.core.given_priors import as_prior

PRIORS = [Uniform(-1, 3), Normal(2, 0.5), Normal(0, 1, 0.5, 2), LogNormal(-3, 0.4), LogitNormal(-6, 1, 0.5, 252)]


@pytest.mark.parametrize("prior", PRIORS, ids=str)
def test_density_cdf_quantile_and_text_agree(prior):
    low, high = prior.quantile([0.1, 0.8])
    assert quad(lambda x: np.exp(prior.log_density(x)), low, high)[0] == pytest.approx(0.7)
    assert prior.cdf(high) == pytest.approx(0.8)
    assert as_prior(str(prior)) == prior


def test_the_papers_priors():
    rho, lam = (SVCJ("paper").priors[name].quantile(0.841344746) for name in ("rho", "lam"))
    assert np.log((1 + rho) / (1 - rho)) == pytest.approx(-1.5 + np.sqrt(0.5))
    assert np.log((lam - 0.5) / (252 - lam)) == pytest.approx(-5)


def test_a_normal_prior_is_cut_to_possible_values():
    assert SV(priors={"kappa": "normal(1, 2)"}).priors["kappa"] == Normal(1, 2, low=0)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ("uniform(3, 1)", "lower first"),
        ("uniform(0, inf)", "finite"),
        ("uniform(-1, 1)", "kappa must be above 0"),
        ("normal(1)", "normal.mean, sd"),
        ("normal(-50, 1)", "keep some of its mass"),
        ("unifrom(0, 1)", "Did you mean 'uniform'"),
        (3.0, "not a prior"),
    ],
)
def test_bad_priors(prior, message):
    with pytest.raises(InputError, match=message):
        SV(priors={"kappa": prior})
