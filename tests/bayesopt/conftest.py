import multiprocessing
import runpy
from pathlib import Path

import numpy as np
import pytest

import bayesopt as bo
from bayesopt.models.objectives.posterior import Posterior
from bayesopt.runfile.layout import to_bytes
from bayesopt.runfile.models import model_fields
from bayesopt.runfile.record import Estimate, Goal, Recipe, Record, Trace


@pytest.fixture(scope="session")
def returns():
    model = bo.models.SV()
    return model.simulate(model.example, days=40, seed=3, options=False)


@pytest.fixture(scope="session")
def panel():
    model = bo.models.SV()
    return model.simulate(model.example, days=4, seed=3)


@pytest.fixture(scope="session")
def quick_settings():
    return {"draws": 30, "warmup": 20, "particles": 64, "workers": 1, "progress": False}


@pytest.fixture(scope="session")
def quick_fit(returns, quick_settings):
    """`fit`, with a tiny default for everything."""

    def fit(path=None, model=None, data=None, **settings):
        return bo.fit(model or bo.models.SV(), data or returns, path, **quick_settings | settings)

    return fit


@pytest.fixture(scope="session")
def finished_file(quick_fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("finished") / "run.h5"
    quick_fit(path)
    return path


@pytest.fixture(scope="session")
def run_at():
    """A run without the fit: an estimate at `params`, or chains scattered around them by a share `spread`."""

    def make(model, params, data, spread=None, path=None, **fields):
        posterior = Posterior(model, data)
        values = {name: params[name] for name in posterior.names}
        if spread is None:
            result = {"estimate": Estimate(values, None, 0.0, "maximum likelihood")}
        else:
            noise = np.random.default_rng(0).standard_normal((len(values), 4, 200))
            chains = {name: values[name] * (1 + spread * each) for name, each in zip(values, noise, strict=True)}
            stats = {"lp": noise[0], "accepted": noise[0] > 0, "move": np.zeros((4, 200), int)}
            result = {"kept": Trace(chains, stats), "moves": ("ram",)}
        record = Record(
            recipe=Recipe(**model_fields(model), filter="auxiliary", seed=1, method="mcmc" if spread else "ml"),
            goal=Goal(200, until_converged=False),
            data=data,
            names=posterior.names,
            fixed=posterior.fixed,
            priors={name: str(prior) for name, prior in posterior.priors.items()},
            **{"finished": True} | result | fields,
        )
        if path is not None:
            path.write_bytes(to_bytes(record))
        return bo.Run(record, path, model)

    return make


@pytest.fixture
def run_file(finished_file, tmp_path):
    """A finished quick fit, alone in its directory, for the test to spoil."""
    path = tmp_path / "run.h5"
    path.write_bytes(finished_file.read_bytes())
    return path


@pytest.fixture(scope="session")
def contents():
    """Every array and attribute of a run file as bytes, apart from the time taken."""
    import xarray as xr

    def read(path):
        with xr.open_datatree(path, engine="h5netcdf", decode_cf=False) as tree:
            arrays = {
                f"{group.path}/{name}": variable.values.tobytes()
                for group in tree.subtree
                for name, variable in group.variables.items()
            }
            return arrays | {name: value for name, value in tree.attrs.items() if name != "seconds"}

    return read


@pytest.fixture
def at_step(monkeypatch):
    """Call `action` as the fit loop is about to take its `count`-th step from now."""
    from bayesopt.fitting.loop import Loop

    take_step = Loop._step

    def arrange(action, count):
        calls = iter(range(1, 10**9))

        def step(*args):
            if next(calls) == count:
                action()
            take_step(*args)

        monkeypatch.setattr(Loop, "_step", step)

    return arrange


@pytest.fixture
def fit_in_another_process(returns, quick_settings, finished_file):
    """Start the quick fit in a real process; get the process and a pipe on which it reports. See watched_fit.py."""
    context = multiprocessing.get_context("forkserver")  # the server pays for the imports, once
    context.set_forkserver_preload(["bayesopt.fitting.driver", "h5netcdf"])
    processes = []

    def start(path, trouble=None, **settings):
        reports, pipe = context.Pipe(duplex=False)
        job = {"data": returns, "path": path, "settings": quick_settings | settings, "trouble": trouble, "pipe": pipe}
        script = str(Path(__file__).with_name("watched_fit.py"))
        processes.append(context.Process(target=runpy.run_path, args=(script, {"JOB": job}, "__main__")))
        processes[-1].start()
        pipe.close()  # so that the death of the process ends the reports
        return processes[-1], reports

    yield start
    for process in processes:
        process.kill()
        process.join()
