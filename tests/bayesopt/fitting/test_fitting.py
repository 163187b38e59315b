import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info

import bayesopt as bo
from bayesopt.estimators.convergence import ConvergenceWarning, diagnose, next_check
from bayesopt.models import SV, SVCJ, SVJR
from bayesopt.models.objectives.posterior import Posterior
from bayesopt.parallel.threads import worker_map


class Mine(SV):
    pass


@pytest.fixture(scope="module")
def no_data():
    return bo.MarketData(dates=pd.to_datetime(["2020-01-02"]), closes=[100.0])


def test_without_data_the_fit_stops_at_the_first_converged_check_with_the_prior(no_data, tmp_path):
    run = bo.fit(SV(), no_data, tmp_path / "run.h5", workers=1, progress=False)
    assert run.converged and run.finished and run.verdict.startswith("Converged")
    count = run.posterior["rho"].shape[1]
    assert count == next_check(count)
    for earlier in {next_check(draws) for draws in range(count)} - {count}:
        draws = {name: values[:, :earlier] for name, values in run.posterior.items()}
        assert not diagnose(list(draws), draws).converged
    for name, prior in Posterior(SV(), no_data).priors.items():
        # Four standard errors of a uniform's mean, at an ESS of 400.
        assert np.mean(prior.cdf(run.posterior[name])) == pytest.approx(0.5, abs=4 / np.sqrt(12 * 400))
    assert len(bo.read(tmp_path / "run.h5").data.dates) == 1


def test_a_stopped_run_converges_at_the_same_draw(no_data, quick_fit, contents, tmp_path):
    settings = {"model": SV(fixed={"kappa": 2.0, "theta": 0.04, "sigma": 0.3}), "data": no_data, "warmup": 100}
    quick_fit(tmp_path / "unbroken.h5", draws=None, **settings)
    quick_fit(tmp_path / "run.h5", draws=73, **settings)
    assert quick_fit(tmp_path / "run.h5", draws=None, workers=2, progress=True, **settings).converged
    assert contents(tmp_path / "run.h5") == contents(tmp_path / "unbroken.h5")
    before = (tmp_path / "run.h5").read_bytes()
    bo.resume(tmp_path / "run.h5")
    assert (tmp_path / "run.h5").read_bytes() == before


def test_the_cap_says_what_is_lacking_and_how_to_go_on(quick_fit, tmp_path):
    with pytest.warns(ConvergenceWarning, match="cap of 20 draws"):
        run = quick_fit(tmp_path / "run.h5", draws=None, max_draws=20)
    assert run.finished and not run.converged
    assert "ESS is below 400 for kappa" in run.verdict
    assert run.verdict.endswith(f"bayesopt resume {tmp_path / 'run.h5'} --max-draws 20000")


def test_draws_is_a_total(run_file, quick_fit, contents, tmp_path):
    assert bo.resume(run_file, draws=50, progress=False).posterior["rho"].shape == (10, 50)
    quick_fit(tmp_path / "unbroken.h5", draws=50)
    assert contents(run_file) == contents(tmp_path / "unbroken.h5")


def test_repeating_a_finished_command_does_nothing(run_file, quick_fit):
    before = run_file.read_bytes()
    for run in (quick_fit(run_file), bo.resume(run_file), bo.resume(run_file, draws=30), bo.resume(run_file, draws=5)):
        assert run.posterior["rho"].shape[1] == 30
    assert run_file.read_bytes() == before


def test_a_run_in_memory_equals_one_on_disk_and_follows_its_seed(quick_fit, finished_file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stored = bo.read(finished_file).posterior["rho"]
    np.testing.assert_array_equal(quick_fit(seed=np.int64(1)).posterior["rho"], stored)
    assert not np.any(quick_fit(seed=2).posterior["rho"] == stored)
    assert not list(tmp_path.iterdir())


def test_a_joint_fit_with_jumps_and_settings_resumes_from_its_file_alone(quick_fit, panel, contents, tmp_path):
    fixed = {name: value for name, value in SVCJ().example.items() if name not in ("sigma", "lam", "sigma_c")}
    model = SVCJ(priors={"sigma": "uniform(0.1234567890123, 1)"}, fixed=fixed, option_weight=0.5)
    quick_fit(tmp_path / "unbroken.h5", model, panel, draws=8)
    quick_fit(tmp_path / "run.h5", model, panel, draws=3)
    bo.resume(tmp_path / "run.h5", draws=8, workers=2, progress=False)
    assert contents(tmp_path / "run.h5") == contents(tmp_path / "unbroken.h5")


def test_a_model_of_ones_own_is_read_without_it_and_resumed_with_it(quick_fit, tmp_path):
    path = tmp_path / "run.h5"
    quick_fit(path, Mine(), draws=5)
    assert "model=..." in str(bo.read(path))
    with pytest.raises(bo.InputError, match="Pass the model again"):
        bo.resume(path, draws=8)
    with pytest.raises(bo.InputError, match=r"your own \w+ there and SV here"):
        bo.resume(path, draws=8, model=SV())
    with pytest.raises(bo.InputError, match=r"bayesopt.read\(path, model="):
        _ = bo.read(path).model
    with pytest.raises(bo.InputError, match=r"fixed\[rho\]"):
        bo.read(path, Mine(fixed={"rho": 0.0}))
    assert bo.read(path, mine := Mine()).model is mine and quick_fit(path, mine, draws=5).model is mine
    assert bo.resume(path, draws=8, model=Mine(), progress=False).posterior["rho"].shape[1] == 8


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 2}, "seed is 1 there and 2 here"),
        ({"model": SVJR()}, "the model is SV there and SVJR here"),
        ({"model": SV(priors={"kappa": "uniform(0, 7)"})}, r"priors\[kappa\] is .* there and uniform\(0.*7.* here"),
        ({"model": SV(fixed={"rho": -0.5})}, r"fixed\[rho\] is not set there and -0.5 here"),
        ({"sampler": "emcee"}, "the sampler is orthogonal there and emcee here"),
        ({"filter": "tempered"}, "filter is auxiliary there and tempered here"),
        ({"particles": 128}, "particles is 64 there and 128 here"),
        ({"start": {"rho": -0.5}}, "it began without a start"),
        ({"method": "ml", "draws": None, "warmup": None}, "the method is mcmc there and ml here"),
        ({"warmup": 21}, "warmup is 20 there and 21 here"),
    ],
)
def test_other_settings_are_named_and_the_file_is_left_alone(change, named, run_file, quick_fit):
    before = run_file.read_bytes()
    with pytest.raises(bo.InputError, match=named):
        quick_fit(run_file, **change)
    assert run_file.read_bytes() == before
    assert list(run_file.parent.iterdir()) == [run_file]


def test_other_data_are_named(run_file, quick_fit, returns, panel):
    closes = returns.closes.copy()
    closes[7] += 1e-4
    changes = {
        f"the close on {returns.dates[7]:%Y-%m-%d}": replace(returns, closes=closes),
        "41 dates .* there and 40 dates": replace(returns, dates=returns.dates[1:], closes=returns.closes[1:]),
        "the carry on .* is 0.0 there and 0.02 here": replace(returns, carry=np.full(40, 0.02)),
        "the number of quotes is 0 there": replace(returns, quotes=panel.quotes),
    }
    for named, data in changes.items():
        with pytest.raises(bo.InputError, match=named):
            quick_fit(run_file, data=data)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": SV}, "must be an instance"),
        ({"data": "closes.csv"}, "bayesopt.load"),
        ({"draws": 0}, "draws must be a whole number from 1"),
        ({"draws": 10.5}, "draws must be a whole number"),
        ({"max_draws": 100}, "not both"),
        ({"seed": -1}, "seed must be"),
        ({"seed": None}, "seed must be"),
        ({"workers": 0}, "workers must be"),
        ({"particles": -5}, "particles must be"),
        ({"warmup": -1}, "warmup must be"),
        ({"chains": 1}, "chains"),
        ({"sampler": "nuts"}, "orthogonal"),
        ({"filter": "bootstrap"}, "auxiliary"),
        ({"method": "mle"}, "Did you mean 'ml'"),
        ({"method": "ml"}, "draws is a setting of MCMC"),
        ({"start": {"kapa": 2.0}}, "Did you mean 'kappa'"),
        ({"start": {"rho": 3.0}}, "rho = 3 is impossible"),
        ({"start": {"kappa": 9.0}, "model": SV(priors={"kappa": "uniform(0, 7)"})}, "outside its prior"),
        ({"start": {"eta_v": 1.0}}, "none of this fit's free parameters"),
        ({"start": [1, 2]}, "start must be a run"),
        ({"start": "missing.h5"}, "There is no run file"),
    ],
)
def test_bad_arguments_are_refused_before_a_file_is_made(arguments, message, quick_fit, tmp_path):
    with pytest.raises(bo.InputError, match=message):
        quick_fit(tmp_path / "run.h5", **arguments)
    assert not list(tmp_path.iterdir())


def test_no_finite_start_names_the_date_and_leaves_no_file(quick_fit, panel, tmp_path):
    quotes = panel.quotes.copy()
    quotes.loc[quotes["date"] == panel.dates[2], "price"] = 1e200
    with pytest.raises(bo.InputError, match=f"No starting point.*{panel.dates[2]:%Y-%m-%d}"):
        quick_fit(tmp_path / "run.h5", data=replace(panel, quotes=quotes))
    assert not list(tmp_path.iterdir())


def test_workers_run_side_by_side_in_order_with_one_blas_thread():
    together = threading.Barrier(3, timeout=60)

    def work(item):
        together.wait()
        return item

    with worker_map(3) as map:
        assert list(map(work, range(6))) == list(range(6))
        assert all(pool["num_threads"] == 1 for pool in threadpool_info() if pool["user_api"] == "blas")
