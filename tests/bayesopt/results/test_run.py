import re
from dataclasses import replace

import numpy as np
import pytest

import bayesopt as bo
from bayesopt.estimators.convergence import import_arviz
from bayesopt.fitting import progress
from bayesopt.models import SV
from bayesopt.results.run import record_of


@pytest.fixture(scope="module")
def run(finished_file):
    return bo.read(finished_file)


def prose(run):
    return " ".join(str(run).split())


def test_the_summary_agrees_with_arviz(run):
    ours, theirs = run.summary(), import_arviz().summary(run.idata, round_to="none")
    assert list(ours.index) == ["kappa", "theta", "sigma", "rho", "eta_s"]
    assert list(ours) == ["mean", "sd", "q5", "q50", "q95", "ess_bulk", "ess_tail", "r_hat"]
    shared = ["mean", "sd", "ess_bulk", "r_hat"]
    np.testing.assert_allclose(ours[shared], theirs.loc[ours.index, shared], rtol=1e-9)
    assert np.mean(run.posterior["rho"] <= ours.loc["rho", "q95"]) == pytest.approx(0.95, abs=0.03)


def test_fixed_parameters_are_shown_and_not_judged(quick_fit):
    run = quick_fit(model=SV(fixed={"rho": -0.5}))
    assert run.summary().loc["rho", ["mean", "sd"]].tolist() == [-0.5, 0]
    assert re.search(r"^rho +-0.5000 +fixed$", str(run), re.MULTILINE)
    assert "rho" not in run.verdict and "rho" not in run.idata.posterior


def test_the_report_names_the_carry_and_the_weighting(run, quick_fit, panel):
    assert "dividend yield) is zero" in prose(run)
    assert "weighted posterior" not in prose(run)
    assert "these data cannot identify them: eta_v." in prose(run)
    fixed = {name: value for name, value in SV().example.items() if name not in ("sigma", "sigma_c")}
    weighted = quick_fit(model=SV(fixed=fixed), data=replace(panel, carry=np.full(4, 0.03)), draws=1)
    assert "3.00% a year" in prose(weighted)
    assert "weighted posterior" in prose(weighted)
    assert "weighted posterior" not in prose(quick_fit(model=SV(fixed=fixed, option_weight=1), data=panel, draws=1))


def test_a_posterior_at_the_edge_of_its_prior_is_warned_of_from_the_file(quick_fit, tmp_path):
    quick_fit(tmp_path / "run.h5", SV(priors={"eta_s": "uniform(20, 21)"}))
    run = bo.read(tmp_path / "run.h5")
    assert any("eta_s" in warning for warning in run.warnings)
    assert "Warning:" in str(run)


def test_diagnostics_tell_how_the_sampler_fared(run):
    found = run.diagnostics
    assert len(found["acceptance"]) > 1 and all(0 <= rate <= 1 for rate in found["acceptance"].values())
    assert len(found["longest_rejections"]) == 10
    assert found["evaluations"]["sample"] == 10 * 30
    assert found["evaluations"].keys() == found["seconds"].keys() >= {"search", "warmup", "sample"}
    assert min(found["tuning"]["noise"]) > 0
    assert run.settings["seed"] == 1 and run.settings["model_settings"] == SV().settings


def test_changing_what_a_run_hands_out_does_not_change_the_run(finished_file, run):
    other = bo.read(finished_file)
    other.posterior["rho"][:] = 0
    other.idata.posterior["rho"].values[:] = 0
    assert other.summary().equals(run.summary())


def test_the_trace_plot_draws_every_chain_and_the_truth(run):
    traces = run.plot_trace(truth={"rho": -0.9}).axes[::2]
    assert [axes.get_ylabel() for axes in traces] == list(run.posterior)
    *chains, truth = traces[3].lines
    np.testing.assert_array_equal([line.get_ydata() for line in chains], run.posterior["rho"])
    assert truth.get_ydata()[0] == -0.9


def test_without_a_terminal_progress_is_plain_lines(quick_fit, capsys, monkeypatch):
    monkeypatch.setattr(progress._Lines, "interval", 0)
    monkeypatch.setenv("TTY_COMPATIBLE", "0")
    quick_fit(draws=110, progress=True)
    out, log = capsys.readouterr()
    assert out == "" and "\x1b" not in log and "\r" not in log
    assert "mode search" in log and "warm-up" in log
    assert re.search(r"sampling: draw 105, accept \d+%, R-hat \d\.\d{3}, ~\d:\d\d:\d\d left", log)


def test_in_a_terminal_progress_is_a_bar(quick_fit, capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    quick_fit(progress=True)
    assert re.search(r"sampling .*━.*accept", capsys.readouterr().err)


def test_progress_can_be_silenced(quick_fit, capsys):
    quick_fit(progress=False)
    assert capsys.readouterr() == ("", "")


def test_chains_on_a_lower_mode_are_told_from_slow_ones(run):
    rng, record = np.random.default_rng(0), record_of(run)
    apart = np.repeat([0.0, 1.0], 5)[:, None]
    parameters = {name: rng.standard_normal((10, 200)) + 5 * apart for name in record.names}

    def verdict(gap):
        kept = replace(record.kept, parameters=parameters, stats={"lp": rng.standard_normal((10, 200)) - gap * apart})
        return bo.Run(replace(record, kept=kept), None).verdict

    assert "5 of the 10 chains sit on a lower mode, 30 below" in verdict(30)
    assert "lower mode" not in verdict(1)
