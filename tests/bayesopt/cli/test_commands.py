import re
import signal
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesopt as bo
from bayesopt.fitting import driver

QUICK = "--warmup 20 --particles 64 --workers 1"


@pytest.fixture
def fit(bayesopt):
    bayesopt("simulate sv --days 30 --returns-only --out .")
    return lambda options, status=0: bayesopt(f"fit sv --prices prices.csv {QUICK} {options}", status)


def test_the_command_that_simulate_prints_fits_what_it_wrote(bayesopt):
    printed = bayesopt("simulate sv --days 30 --seed 4 --set sigma_c=0.001 --out 'my data'").stdout.splitlines()[-1]
    params = bo.models.SV().example | {"sigma_c": 0.001}
    fixed = " ".join(f"--fix {name}={value}" for name, value in params.items() if name not in ("eta_s", "sigma_c"))
    bayesopt(f"{printed.strip().removeprefix('bayesopt')} {QUICK} {fixed} --draws 5")
    truth, fitted = bo.models.SV().simulate(params, days=30, seed=4), bo.read("run.h5").data
    np.testing.assert_allclose(fitted.closes, truth.closes, rtol=1e-14)
    contract = ["date", "type", "strike", "expiry"]
    pairs = fitted.quotes.merge(truth.quotes.drop_duplicates(contract, keep=False), on=contract, validate="1:1")
    assert len(pairs) > 0.9 * len(truth.quotes)
    for name in ("price", "forward", "discount", "maturity"):
        np.testing.assert_allclose(pairs[f"{name}_x"], pairs[f"{name}_y"], rtol=1e-12)
    np.testing.assert_allclose(pd.read_csv("my data/states.csv")["v"], truth.states["v"], rtol=1e-12)


def test_simulate_does_not_overwrite(bayesopt, tmp_path):
    Path("options.csv").write_text("mine")
    assert "options.csv already exists" in bayesopt("simulate sv --days 3 --out .", 1).stderr
    assert "is a file" in bayesopt("simulate sv --days 3 --out options.csv", 1).stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_fit_resume_and_summary_print_one_report(fit, bayesopt):
    first = fit("--draws 10 --fix rho=-0.5 --prior 'kappa=uniform(1, 2)' --seed 7")
    assert "10 chains of 10 draws" in first.stdout and "sampling" in first.stderr
    resumed = bayesopt("resume run.h5 --draws 20 --quiet")
    assert "10 chains of 20 draws" in resumed.stdout and resumed.stderr == ""
    assert bayesopt("summary run.h5").stdout == resumed.stdout
    run = bo.read("run.h5")
    assert run.settings["seed"] == 7 and run.summary().loc["rho", "mean"] == -0.5
    assert 1 < run.posterior["kappa"].min() < run.posterior["kappa"].max() < 2


def test_a_maximum_starts_a_fit_with_weights_and_kalman_settings(fit, bayesopt):
    fixed = "--fix kappa=2 --fix theta=0.04 --fix rho=-0.5"
    printed = bayesopt(f"fit sv --prices prices.csv {fixed} --particles 64 --method ml --out ml.h5").stdout
    assert re.search(r"^ +estimate +se$", printed, re.MULTILINE) and "Monte Carlo standard error" in printed
    assert bayesopt("summary ml.h5").stdout == bayesopt("resume ml.h5").stdout == printed
    fit(f"{fixed} --draws 2 --start-from ml.h5 --weight vix=0.5 --kalman tenors=10,30 --kalman dt=4e-3")
    run = bo.read("run.h5")
    assert run.settings["start"] == bo.read("ml.h5").estimate.values
    assert run.model.measurement_weights["vix"] == 0.5 and run.model.kalman_settings == {
        "tenors": [10, 30],
        "dt": 0.004,
    }


def test_the_cap_has_its_own_exit_status(fit):
    assert "Not converged at the cap of 10 draws" in fit("--max-draws 10", status=3).stdout


def test_ctrl_c_says_how_to_go_on(fit, at_step):
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    at_step(lambda: signal.raise_signal(signal.SIGINT), 3)
    try:
        result = fit("--draws 10", status=130)
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert "Stopped and saved" in result.stderr and "bayesopt resume run.h5\n" in result.stderr


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        ("--fix rho=3", 1, "rho"),
        ("--fix kapa=2", 1, "Did you mean 'kappa'"),
        ("--fix rho", 2, "NAME=VALUE"),
        ("--fix rho=low", 2, "not a valid float"),
        ("--fix rho=0 --fix rho=0.1", 2, "given twice"),
        ("--prior kappa=wide", 1, "wide"),
        ("--option-weight heavy", 2, "neither 'daily' nor a number"),
        ("--weight vix=heavy", 2, "neither 'daily' nor a number"),
        ("--weight vixx=2", 1, "Did you mean 'vix'"),
        ("--kalman tenors=", 2, "value is missing"),
        ("--method ml", 1, "warmup is a setting of MCMC"),
        ("--start-from prices.csv", 1, "not a bayesopt run file"),
        ("--sampler nuts", 1, "orthogonal"),
        ("--draws 5 --max-draws 9", 1, "not both"),
        ("--out nowhere/run.h5", 1, "no directory nowhere"),
        ("--out .", 1, "is a directory"),
        ("--out prices.csv", 1, "not a bayesopt run file"),
    ],
)
def test_bad_options_get_one_message_and_touch_nothing(options, status, message, fit, tmp_path):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    last_line = fit(options, status).stderr.splitlines()[-1]
    assert last_line.startswith("Error: ") and message in last_line
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        ("date,colour\n2020-01-02,red\n2020-01-03,blue\n", "close"),
        ("date,close\n2020-01-02,100\n2020-01-02,101\n2020-01-03,102\n", "2020-01-02"),
        ("date,close\n2020-01-02,100\n2020-01-03,0\n2020-01-06,102\n", "2020-01-03"),
    ],
)
def test_bad_prices_get_one_message_and_no_run_file(prices, message, bayesopt):
    Path("prices.csv").write_text(prices)
    assert message in bayesopt("fit sv --prices prices.csv", 1).stderr
    assert not Path("run.h5").exists()


def test_quotes_outside_the_history_get_one_message(fit):
    Path("options.csv").write_text("date,expiry,type,strike,price\n1970-01-05,1970-02-20,C,2000,50\n")
    assert "1970-01-05" in fit("--options options.csv", 1).stderr
    assert not Path("run.h5").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("summary missing.h5", "There is no run file missing.h5"),
        ("resume missing.h5", "There is no run file missing.h5"),
        ("simulate heston", "Choose from: sv, svjr"),
        ("simulate sv --set rho=3", "rho"),
        ("demo --out .", "is a directory"),
    ],
)
def test_other_commands_refuse_bad_input(line, message, bayesopt, tmp_path):
    assert message in bayesopt(line, 1).stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_demo_prints_the_truth_plots_and_can_be_repeated(bayesopt, monkeypatch):
    monkeypatch.setattr(driver, "fit", partial(driver.fit, warmup=20))
    printed = bayesopt("demo --draws 10").stdout
    assert re.search(r"^ +truth +mean +sd", printed, re.MULTILINE)
    assert re.search(r"^sigma_c +3\.000 +(2\.[5-9]|3\.[0-4])", printed, re.MULTILINE)
    assert Path("demo-trace.png").read_bytes().startswith(b"\x89PNG")
    assert bayesopt("demo --draws 10").stdout == printed
