"""A run that a release left unfinished, at any stage of any estimator, opens and goes on."""

import io
import lzma
from functools import cache

import h5py
import numpy as np
import pandas as pd
import pytest

import bayesopt as bo
from bayesopt.analysis.scores import log_evidence
from bayesopt.estimators.catalogue import estimator_of
from bayesopt.runfile.reader import read_record
from bayesopt.samplers import make_sampler
from bayesopt.samplers.optimise.maximiser import Maximiser

from .cases import CASES, QUIET
from .make_runs import FOLDER

STAGES = [(name, stage) for name, case in CASES.items() for stage in case.stages]
LAST = [(name, list(case.stages)[-1]) for name, case in CASES.items()]
# Every state is still read in the quick tests, and every case goes on from its last stage by the call that began it.
LONG = {("contagion", "search"), ("delayed", "search"), ("orthogonal", "laplace"), ("orthogonal", "tuning")}
LONG |= {(name, stage) for name in ("weak", "totals") for stage in CASES[name].stages}
LONG |= {("positive", "search"), ("steered", "search"), ("piloted", "pilot")}
LONG |= {each for each in LAST if each[0] != "orthogonal"}
WITH_A_STATE = [each for each in STAGES if each[0] != "contagion"]


@pytest.fixture
def old_file(name, stage, tmp_path):
    path = tmp_path / "run.h5"
    path.write_bytes(lzma.decompress((FOLDER / f"{name}-{stage}.h5.xz").read_bytes()))
    return path


def stored_state(path):
    with h5py.File(path) as file, np.load(io.BytesIO(file["sampler_state/npz"][...].tobytes())) as archive:
        return dict(archive)


def posterior_of(run):
    record = read_record(run.path)
    return estimator_of(record).reopen(record, run.path, None, None).posterior


@cache
def unbroken(name):
    """The same fit, of the same data, begun by today's code."""
    case = CASES[name]
    return case.fit(case.simulate(case.model))


@pytest.mark.parametrize(
    ("name", "stage"), [pytest.param(*each, marks=[pytest.mark.slow] * (each in LONG)) for each in STAGES]
)
def test_it_opens_and_goes_on(name, stage, old_file):
    before = bo.read(old_file)
    assert not before.finished and "unfinished" in str(before)
    run = bo.resume(old_file, **QUIET)
    assert run.finished and bo.read(old_file).finished
    assert all(run.diagnostics["evaluations"][phase] >= n for phase, n in before.diagnostics["evaluations"].items())
    for parameter, draws in before.posterior.items():
        np.testing.assert_array_equal(run.posterior[parameter][:, :4], draws)
    if name in ("orthogonal", "totals"):
        assert "emulated" in read_record(old_file).moves
    if run.estimate is None:
        assert {draws.shape[1] for draws in run.posterior.values()} == {CASES[name].settings["draws"]}
        assert all(np.ptp(draws[:, 4:], axis=1).any() for draws in run.posterior.values())
    else:
        expected = unbroken(name).summary().loc[list(run.estimate.values)]
        misses = (run.summary()["estimate"] - expected["estimate"]) / expected["se"]
        assert misses.abs().max() < 0.3


@pytest.mark.parametrize(("name", "stage"), LAST)
def test_the_call_that_began_it_continues_it(name, old_file):
    record, before = read_record(old_file), bo.read(old_file)
    run = CASES[name].fit(record.markets or record.data, old_file)
    assert run.finished and run.diagnostics["seconds"]["search"] >= before.diagnostics["seconds"]["search"]
    np.testing.assert_equal({key: draws[:, :4] for key, draws in run.posterior.items()}, before.posterior)


@pytest.mark.parametrize(("name", "stage"), WITH_A_STATE)
def test_its_state_is_read_whole_and_written_under_the_same_names(old_file):
    run, stored = bo.read(old_file), stored_state(old_file)
    settings, target = run.settings, posterior_of(run)
    if settings["method"] in ("ml", "likelihood"):
        engine = Maximiser(target, settings["seed"])
    else:
        engine = make_sampler(settings["sampler"], target, settings["seed"], **settings["sampler_settings"])
    np.testing.assert_equal(engine.pack(engine.unpack(stored)), stored)


@pytest.mark.parametrize(("name", "stage"), [each for each in WITH_A_STATE if each[1] == "search"])
def test_a_stored_position_has_the_log_density_that_it_had(old_file):
    """The coordinates, priors and likelihood under which a run goes on are those under which it began."""
    stored, target = stored_state(old_file), posterior_of(bo.read(old_file))
    positions = [name for name in stored if name.endswith(".position")]
    assert positions
    for name in positions:
        log_density = stored[name.replace(".position", ".height")]
        assert target.smooth_terms(stored[name]).sum() == pytest.approx(log_density, rel=1e-7, abs=1e-4)


@pytest.mark.parametrize("stage", ["search"])
@pytest.mark.parametrize(("name", "step"), [("delayed", "euler"), ("positive", "positive")])
def test_it_keeps_its_step_its_constant_vix_error_and_its_filters_noise(old_file, step):
    posterior = posterior_of(bo.read(old_file))
    assert posterior.model.step == step and "vix_share" not in posterior.names and not posterior.likelihood.steered


@pytest.mark.parametrize(("name", "stage"), [("positive", "sampling"), ("steered", "sampling")])
def test_its_study_keeps_the_filter_with_which_it_began(name, old_file):
    with pytest.warns(bo.ConvergenceWarning):
        study = bo.study(old_file)
    dates, closes = pd.bdate_range(study.data.dates[-1], periods=3), study.data.closes[-1] * np.array([1, 1.01, 0.99])
    later = study.update(bo.MarketData(dates=dates, closes=closes))
    assert not posterior_of(study.run).likelihood.caps_slopes
    assert study._draws.likelihood.steered == later._draws.likelihood.steered == (name == "steered")


@pytest.mark.parametrize(("name", "stage"), [("weak", "sampling")])
@pytest.mark.slow
def test_its_evidence_is_found_in_the_coordinates_in_which_it_began(name, old_file):
    old = bo.resume(old_file, draws=100, **QUIET)
    model = type(old.model)(old.model.priors, fixed=old.model.fixed)
    new = bo.fit(model, old.data, draws=100, warmup=60, **QUIET)
    then, now = (log_evidence(run, name, 600, 0, map) for run in (old, new))
    assert abs(then.log - now.log) < 4 * np.hypot(then.se, now.se) < 0.8
