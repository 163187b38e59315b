"""The weakly informative priors, judged by the markets that they simulate."""

from contextlib import suppress

import numpy as np
import pytest
from click.testing import CliRunner

import bayesopt as bo
from bayesopt.cli import main
from bayesopt.models import SV, SVCJ, SVJ2, SVJR, NegativeVariance, Parameter


def simulated_volatilities(model, count=300):
    """Of a year's returns, for draws from the priors whose variance stays positive."""
    rng, found = np.random.default_rng(0), []
    physical = [p.name for p in model.parameters if not p.needs_options]
    while len(found) < count:
        params = {name: float(model.priors[name].quantile(rng.random())) for name in physical}
        with suppress(NegativeVariance):
            found.append(model.simulate(params, 252, rng.integers(2**62), redraw=False).returns.std() * 252**0.5)
    return np.array(found)


@pytest.mark.parametrize("kind", [pytest.param(SV, marks=pytest.mark.slow), SVCJ])
def test_they_span_a_calm_index_and_a_wild_asset(kind):
    volatilities = simulated_volatilities(kind())
    assert 0.15 < np.median(volatilities) < 0.45
    assert np.mean(volatilities < 0.1) > 0.01 and 0.01 < np.mean(volatilities > 1.1) < 0.15


def test_the_papers_expect_a_wild_asset():
    assert np.median(simulated_volatilities(SVCJ("paper"), 50)) > 1


def test_a_set_takes_replacements_and_leaves_other_models_alone():
    weak, mixed = SVCJ("weak"), SVCJ({"kappa": "uniform(0, 20)"}, fixed={"rho_j": 0})
    assert [name for name, prior in weak.priors.items() if mixed.priors.get(name) != prior] == ["kappa", "rho_j"]
    assert SVCJ(**weak.settings).priors == weak.priors and not weak.given_priors
    assert SVCJ("paper").priors == {p.name: p.prior for p in SVCJ.parameters}
    assert SVJ2("weak").priors == SVJ2("paper").priors


def test_a_parameter_that_a_subclass_states_anew_keeps_its_own_prior():
    class Slow(SVJR):
        parameters = (Parameter("kappa", "uniform(0, 1)", 0.5, low=0), *SVJR.parameters[1:])

    assert Slow().priors == SVJR({"kappa": "uniform(0, 1)"}).priors


def test_maximum_likelihood_keeps_to_the_papers_ranges_unless_a_set_is_named(tmp_path):
    fixed = {name: value for name, value in SV().example.items() if name != "theta"}
    data, path = SV().simulate(SV().example, 60, options=False), tmp_path / "ml.h5"
    for priors, expected in ((None, "uniform(0, 4)"), ("weak", "lognormal(-2.8, 1.6)")):
        path.unlink(missing_ok=True)
        bo.fit(SV(priors, fixed), data, path, method="ml", filter="grid", progress=False)
        assert bo.read(path, SV(priors, fixed)).settings["priors"] == {"theta": expected}


@pytest.mark.parametrize(("priors", "complaint"), [("week", "Did you mean 'weak'"), (["kappa"], "a mapping")])
def test_a_bad_choice_is_named(priors, complaint):
    with pytest.raises(bo.InputError, match=complaint):
        SV(priors)


def test_the_command_takes_a_set_and_replacements(tmp_path):
    runner, out = CliRunner(), str(tmp_path / "run.h5")
    runner.invoke(main, ["simulate", "sv", "--days", "30", "--returns-only", "--out", str(tmp_path / "data")])
    brief = ["--prices", str(tmp_path / "data" / "prices.csv"), "--draws", "1", "--warmup", "0", "--out", out]
    command = ["fit", "sv", "--prior", "rho=uniform(-1, 0)", *brief]
    assert runner.invoke(main, [*command, "--priors", "paper"]).exit_code == 0
    priors = bo.read(out).settings["priors"]
    assert (priors["rho"], priors["kappa"]) == ("uniform(-1, 0)", "uniform(0, 100)")
    assert "holds a different run: priors[kappa]" in runner.invoke(main, command).output
