"""What `bayesopt simulate` writes is what its printed command reads, for every model."""

import shlex
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from bayesopt.cli import main
from bayesopt.fitting import driver
from bayesopt.models.families.catalogue import MODELS
from bayesopt.models.objectives.posterior import Posterior


@pytest.fixture
def simulate(tmp_path, monkeypatch):
    """Simulate, run the printed command, and return the posterior that it would sample."""
    monkeypatch.chdir(tmp_path)

    class Reached(Exception):
        pass

    def fit(model, data, *_, filter, **__):
        raise Reached(Posterior(model, data, filter))

    def run(line):
        printed = CliRunner().invoke(main, ["simulate", *shlex.split(line)], catch_exceptions=False).stdout
        with pytest.raises(Reached) as reached:
            CliRunner().invoke(main, shlex.split(printed.splitlines()[-1])[1:], catch_exceptions=False)
        return reached.value.args[0]

    monkeypatch.setattr(driver, "fit", fit)
    return run


@pytest.mark.parametrize("name", MODELS)
def test_the_printed_command_reads_back_what_was_simulated(simulate, name):
    posterior, model = simulate(f"{name} --days 12 --seed 3 --out 'my data'"), MODELS[name]()
    read, truth = posterior.likelihood.data, model.simulate(model.example, days=12, seed=3)
    assert read.sources == truth.sources
    for series in {"closes", "vix", "realized"} & {"closes", *truth.sources}:
        np.testing.assert_allclose(getattr(read, series), getattr(truth, series), rtol=1e-12)
    for market in ("quotes", "vix_quotes"):
        ours, theirs = (getattr(data, market).sort_values(["date", "expiry", "strike"]) for data in (read, truth))
        for column in theirs.select_dtypes(float):
            np.testing.assert_allclose(ours[column], theirs[column], rtol=1e-9, err_msg=f"{market} {column}")
    if "vix_options" in truth.sources:
        weights = {"options": posterior.model.option_weight, **posterior.model.measurement_weights}
        assert {weights[source] for source in truth.sources if source != "returns"} == {1.0}


@pytest.mark.parametrize("name", ["sv", "svj3", "svcdej"])
def test_returns_only_means_only_returns(simulate, name):
    assert simulate(f"{name} --days 12 --returns-only --out .").likelihood.data.sources == ("returns",)
    assert sorted(path.name for path in Path().iterdir()) == ["prices.csv", "states.csv"]


@pytest.mark.parametrize(("name", "step"), [("svj2", "euler"), ("svjr", "positive")])
def test_a_chosen_step_makes_the_data_and_fits_them(simulate, name, step):
    posterior = simulate(f"{name} --step {step} --days 12 --returns-only")
    chosen, usual = (each.simulate(each.example, days=12) for each in (MODELS[name](step=step), MODELS[name]()))
    assert posterior.model.step == step and not np.allclose(chosen.closes, usual.closes, rtol=1e-9)
    np.testing.assert_allclose(posterior.likelihood.data.closes, chosen.closes, rtol=1e-12)


def test_a_file_of_the_vix_is_never_overwritten(tmp_path):
    (tmp_path / "vix.csv").write_text("mine")
    result = CliRunner().invoke(main, ["simulate", "svj", "--days", "3", "--out", str(tmp_path)])
    assert result.exit_code == 1 and "vix.csv already exists" in result.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
