from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.special import logsumexp

import bayesopt as bo
from bayesopt.analysis.comparison import ComparisonWarning
from bayesopt.analysis.scores import sum_error
from bayesopt.cli import main
from bayesopt.models import SV, SVJR, SVJV
from bayesopt.models.objectives.posterior import Posterior
from bayesopt.results.run import record_of

pytestmark = pytest.mark.filterwarnings("ignore::bayesopt.comparison.ComparisonWarning")

DIFFUSION = {"kappa": 4.0, "theta": 0.04, "sigma": 0.3, "rho": -0.6, "eta_s": 1.0}
JUMPS = {"lam": 12.0, "mu_s": -0.05, "sigma_s": 0.02}
QUICK = {"evaluations": 200, "draws": 4, "workers": 1}


def holding(kind, values, priors):
    return kind(priors, {name: value for name, value in values.items() if name not in priors})


def fitted(model, data, draws=40, warmup=40, **settings):
    return bo.fit(model, data, draws=draws, warmup=warmup, chains=4, workers=1, progress=False, **settings)


def altered(run, **changes):
    return bo.Run(replace(record_of(run), **changes), None)


@pytest.fixture(scope="module")
def small():
    """Two free parameters, whose product is a coordinate; and every date's increment at the nodes of a product rule."""
    model = holding(SV, DIFFUSION, {"kappa": "uniform(2, 8)", "theta": "uniform(0.02, 0.09)"})
    data = model.simulate(DIFFUSION, days=40, seed=0, options=False)
    nodes, weights = np.polynomial.legendre.leggauss(9)
    grid = [{"kappa": 5 + 3 * x, "theta": 0.055 + 0.035 * y} for x in nodes for y in nodes]
    increments = np.array([model.filter(params, data, "grid")["log_likelihood"] for params in grid])
    return model, data, increments, np.log(np.outer(weights, weights).ravel() / 4)


@pytest.fixture(scope="module")
def small_run(small):
    return fitted(*small[:2], draws=200, warmup=150, filter="grid")


def test_evidence_and_score_match_quadrature(small, small_run):
    model, data, increments, log_weights = small
    joint = increments.sum(axis=1) + log_weights
    noisy = fitted(model, data, draws=300, sampler="paper", particles=16)
    table = bo.compare({"grid": small_run, "particles": noisy}, evaluations=600, draws=40, workers=1)
    assert (np.abs(table["log_evidence"] - logsumexp(joint)) < 4 * table["evidence_se"]).all()
    assert (table["evidence_se"] < 0.04).all()
    posterior = joint - logsumexp(joint)
    score, totals = logsumexp(increments + posterior[:, None], axis=0).sum(), increments.sum(axis=1)
    spread = np.sqrt(np.cov(totals, aweights=np.exp(posterior)))
    assert abs(table.loc["grid", "score"] - score) < 4 * spread / np.sqrt(40)


def test_the_prior_is_normalised_over_what_the_model_allows(panel):
    """A premium may not exceed its jump. Priors that differ only in what that rules out give the same evidence."""
    values = SVJV().example
    half, whole = (holding(SVJV, values, {"eta_jv": f"uniform(0, {k * values['mu_v']})"}) for k in (2, 1))
    both = holding(SVJV, values, {"mu_v": "uniform(0, 0.1)", "eta_jv": "uniform(-0.1, 0.1)"})
    allowed = Posterior(both, panel).allowed_draws(2000, np.random.default_rng(0))
    assert len(allowed) / 2000 == pytest.approx(0.75, abs=0.04)
    data = whole.simulate(values | {"eta_jv": values["mu_v"] / 2}, days=2, seed=0)
    table = bo.compare([fitted(model, data, draws=80) for model in (half, whole)], **QUICK)
    assert abs(table["log_bayes_factor"].iloc[1]) < 4 * np.hypot(*table["evidence_se"]) < np.log(2)
    assert any("weighted (index options: daily)" in note for note in table.attrs["notes"])


@pytest.mark.parametrize(("truth", "values"), [(SV, DIFFUSION), (SVJR, DIFFUSION | JUMPS)])
def test_the_true_model_wins(truth, values):
    data, priors = truth().simulate(values, days=200, seed=0, options=False), {"theta": "uniform(0.01, 0.12)"}
    models = holding(SV, DIFFUSION, priors), holding(SVJR, DIFFUSION | JUMPS, priors | {"lam": "uniform(8, 20)"})
    table = bo.compare(*(fitted(model, data, particles=32) for model in models), **QUICK)
    assert table.index[0] == table["model"].iloc[0] == truth.__name__
    assert table["log_bayes_factor"].iloc[1] < -3
    assert table["score_difference"].iloc[1] < 0 < table["difference_se"].iloc[1]


def test_scores_since_a_date_and_out_of_sample(small, small_run):
    model, data, _, _ = small
    whole, late = (bo.compare(small_run, since=since, **QUICK) for since in (None, data.dates[21]))
    assert "not out of sample" in late.attrs["notes"][1]
    assert late["log_evidence"].equals(whole["log_evidence"])
    assert 0.3 < late["score"].iloc[0] / whole["score"].iloc[0] < 0.7
    early = fitted(model, bo.MarketData(dates=data.dates[:21], closes=data.closes[:21]))
    fresh = bo.compare(early, data=data, **QUICK)
    assert "20 dates" in fresh.attrs["notes"][1]
    assert "so it is out of sample" in fresh.attrs["notes"][1]
    assert fresh["score"].iloc[0] == pytest.approx(late["score"].iloc[0], abs=2)


def test_the_error_of_a_sum_allows_for_autocorrelation():
    noise = np.random.default_rng(0).standard_normal(20_001)
    assert sum_error(noise) == pytest.approx(np.sqrt(20_000), rel=0.06)
    assert sum_error(noise[1:] + noise[:-1]) == pytest.approx(2 * np.sqrt(20_000), rel=0.08)


def test_doubtful_figures_are_flagged(finished_file, monkeypatch):
    monkeypatch.setattr("bayesopt.analysis.comparison.FEWEST_POINTS", 500)
    with pytest.warns(ComparisonWarning) as caught:
        bo.compare(finished_file, **QUICK)
    assert "has not converged" in str(caught[0].message)
    assert "too uneven" in str(caught[1].message)


def test_incomparable_runs_are_refused(finished_file, returns, panel):
    run = bo.read(finished_file)
    recipe = record_of(run).recipe
    heavier = replace(recipe, model_settings={**recipe.model_settings, "option_weight": 1.0})
    for first, second, complaint in [
        (run, altered(run, data=replace(returns, closes=returns.closes + 1)), "data differ: the close"),
        (altered(run, data=panel), altered(run, data=panel, recipe=heavier), "daily there and 1.0 here"),
        (run, altered(run, recipe=replace(recipe, filter="gaussian")), "Gaussian filter's approximation"),
        (run, altered(run, recipe=replace(recipe, method="ml")), "maximum-likelihood"),
        (run, altered(run, recipe=replace(recipe, filter="kalman")), "quasi-likelihood"),
        (run, altered(run, recipe=replace(recipe, method="moments")), "contagion"),
        (run, altered(run, kept=type(record_of(run).kept)()), "no draws yet"),
        (run, altered(run, recipe=replace(recipe, catalogue_key=None)), "Pass the model again"),
    ]:
        with pytest.raises(bo.InputError, match=complaint):
            bo.compare(first, second)
    assert len(bo.compare(run, altered(run, recipe=heavier), **QUICK)) == 2  # without options their weight is idle


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [({"since": "soon"}, "as a date"), ({"since": "2200"}, "no day"), ({"draws": 0}, "draws"), ({"data": 1}, "load")],
)
def test_bad_settings_are_named(finished_file, settings, complaint):
    with pytest.raises(bo.InputError, match=complaint):
        bo.compare(finished_file, **settings)


def test_the_command_prints_what_the_function_returns(finished_file):
    files = [str(finished_file)] * 2
    result = CliRunner().invoke(main, ["compare", *files, "--evaluations", "200", "--draws", "4", "--workers", "2"])
    assert result.exit_code == 0
    assert f"{bo.compare(files, **QUICK)['log_evidence'].iloc[0]:.2f}" in result.output
    assert "Warning:" in result.output
    missing = CliRunner().invoke(main, ["compare", files[0], "nowhere.h5"])
    assert (missing.exit_code, "nowhere.h5" in missing.output) == (1, True)
