"""A run file of any released format version opens and resumes."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import bayesopt as bo
from bayesopt.estimators.convergence import import_arviz
from bayesopt.runfile.layout import FORMAT_VERSION

VERSIONS = range(1, FORMAT_VERSION + 1)


@pytest.fixture(params=VERSIONS)
def old_file(request, tmp_path):
    return shutil.copy(Path(__file__).with_name(f"v{request.param}.h5"), tmp_path)


def test_it_opens_whole(old_file):
    run = bo.read(old_file)
    assert list(run.posterior) == ["kappa", "theta", "sigma", "rho", "eta_v", "sigma_c"]
    with h5py.File(old_file) as file:
        for name, draws in run.posterior.items():
            np.testing.assert_array_equal(draws, file["posterior"][name])
        np.testing.assert_array_equal(run.data.quotes["price"], file["observed_data/price"])
        np.testing.assert_allclose(run.data.returns, file["observed_data/returns"], atol=1e-14)
    assert set(run.data.quotes["root"]) == {"SIM"} and list(run.data.carry) == [0.01] * 5
    assert run.data.states["v"].shape == (6,)
    assert run.summary().loc["eta_s", "mean"] == 2.5
    assert run.finished and run.diagnostics["evaluations"]["sample"] > 0
    assert "10 chains of 12 draws, after 20 of warm-up" in str(run)
    for idata in (run.idata, import_arviz().from_netcdf(old_file)):
        assert idata.warmup_posterior["rho"].shape == (10, 20)
        assert idata.sample_stats["lp"].shape == (10, 12)


@pytest.mark.parametrize(
    "old_file",
    [pytest.param(each, marks=[pytest.mark.slow] * (2 < each < FORMAT_VERSION)) for each in VERSIONS],
    indirect=True,
)
def test_it_resumes_where_it_stood(old_file):
    before = bo.read(old_file).posterior["sigma"]
    run = bo.resume(old_file, draws=30, progress=False)
    after = run.posterior["sigma"]
    np.testing.assert_array_equal(after[:, :12], before)
    # Chains that reject their next proposal are where the file left them, and others move.
    stayed = np.isclose(after[:, 12], before[:, -1], rtol=1e-12, atol=0)
    np.testing.assert_array_equal(stayed, ~run.idata.sample_stats["accepted"].values[:, 12])
    assert stayed.any() and (after[:, -1] != before[:, -1]).any()


@pytest.mark.parametrize("old_file", [1, 3], indirect=True)
def test_it_keeps_the_default_priors_of_its_release_through_every_save(old_file, capsys):
    model, data = bo.models.SV(priors={"kappa": "uniform(0, 20)"}, fixed={"eta_s": 2.5}), bo.read(old_file).data
    for draws in (13, 14):
        run = bo.fit(model, data, old_file, draws=draws, warmup=20, particles=64)
        assert run.settings["priors"]["theta"] == "uniform(0, 4)" != str(model.priors["theta"])
        assert "keeps the priors of the release that began it" in capsys.readouterr().err
    with pytest.raises(bo.InputError, match=r"priors\[kappa\] is uniform\(0, 20\) there and uniform\(0, 100\) here"):
        bo.fit(bo.models.SV(fixed={"eta_s": 2.5}), data, old_file, draws=15, warmup=20, particles=64)


def test_the_call_that_began_it_continues_it(old_file):
    model, old = bo.models.SV(priors={"kappa": "uniform(0, 20)"}, fixed={"eta_s": 2.5}), bo.read(old_file)
    assert bo.read(old_file, model).model.settings == old.model.settings
    assert old.settings["priors"]["kappa"] == str(model.priors["kappa"])
    run = bo.fit(model, old.data, old_file, seed=1, draws=14, warmup=20, particles=64, progress=False)
    np.testing.assert_array_equal(run.posterior["sigma"][:, :12], old.posterior["sigma"])
    assert bo.read(old_file).posterior["sigma"].shape == (10, 14)
