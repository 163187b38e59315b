"""Compare seeded results with those of an earlier commit, bit for bit: `make same-numbers RELEASE=commit`.

Both run here and now, because the last bits differ between processors and versions of the libraries.
"""

import hashlib
import lzma
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesopt as bo
from bayesopt import contagion, models

from .cases import CASES, HAWKES, QUIET, only
from .make_runs import FOLDER

ROOT = Path(__file__).parents[2]
FAMILIES = ("SV", "SVJR", "SVJV", "SVCJ", "SVJ", "SVJ2", "SVJ3", "SVCDEJ", "SVCEJ", "SVCJI")


def as_bytes(item):
    if isinstance(item, bo.MarketData):
        item = [item.closes, item.quotes, item.vix_quotes, item.states, item.vix, item.realized]
    elif isinstance(item, bo.Run):
        chosen = {name: value for name, value in item.diagnostics.items() if name not in ("seconds", "evaluations")}
        item = [item.posterior, item.summary(), item.estimate and vars(item.estimate), item.warnings, repr(chosen)]
    elif isinstance(item, pd.DataFrame):
        item = {name: column.to_numpy() for name, column in item.select_dtypes("number").items()}
    if isinstance(item, dict | list | tuple):
        return b"".join(map(as_bytes, item.items() if isinstance(item, dict) else item))
    return item.tobytes() if isinstance(item, np.ndarray) else repr(item).encode()


def model_results():
    for name in FAMILIES:
        model = getattr(models, name)()
        params, state = model.example, dict.fromkeys(model.states, 0.04)
        data = model.simulate(params, 12, seed=5)
        yield f"{name}: simulated data", data
        yield f"{name}: prices", model.price(params, state, forward=100.0, strike=[90, 100], maturity=0.5)
        yield f"{name}: VIX options", model.vix_option(params, state, strike=0.2, maturity=0.1, call=[True, False])
        yield f"{name}: filter", model.filter(params, data, seed=3)
    model = models.SVCJ()
    data = model.simulate(model.example, 12, seed=5)
    for filter in ("auxiliary", "tempered", "grid", "gaussian"):
        yield f"SVCJ: {filter} likelihood", model.log_likelihood(model.example, data, filter, 500, seed=3)
    yield "Contagion: simulated data", CASES["contagion"].simulate(CASES["contagion"].model)
    yield "check_model", repr(models.check_model(models.SVJR()))
    day = models.SV().simulate(models.SV().example, 0, seed=1)
    yield "calibrate", bo.calibrate(models.SV(), day, searches=1).params


def fit_results():
    runs = {name: case.fit(case.simulate(case.model)) for name, case in CASES.items()}
    yield from ((f"fit: {name}", run) for name, run in runs.items())
    yield "fit: adjusted draws", runs["kalman"].summary(adjusted=True)
    model = only(models.SV, "theta", "sigma", "rho")
    data = model.simulate(model.example, 60, seed=1, options=False)
    settled = bo.fit(model, data, progress=False)
    yield "fit: until converged", settled
    yield "fit: warm start", bo.fit(model, data, start=settled, draws=10, warmup=20, filter="grid", **QUIET)
    yield "fit: tempered", bo.fit(model, data, draws=3, warmup=2, filter="tempered", particles=200, **QUIET)
    yield "fit: gaussian", bo.fit(model, data, method="ml", filter="gaussian", **QUIET)
    markets, hawkes = CASES["contagion"].simulate(CASES["contagion"].model), CASES["contagion"].model
    yield "fit: contagion search", bo.fit_contagion(markets, model=hawkes, start=HAWKES, bootstrap=2, progress=False)
    yield "contagion tables", [contagion.intensities(runs["contagion"]), contagion.jump_effect(runs["contagion"])]
    yield "compare", bo.compare(settled, evaluations=100, draws=5)
    for name in ("orthogonal", "delayed"):
        study = bo.study(runs[name], draws=3)
        yield f"study: {name}", [study.states(), study.premia(), study.forecast(days=5)]
    draws = bo.sample(lambda x: -(x @ x) / 2, [1.0, 1.0], bounds=[(0, None), None])
    yield "sample", [draws.posterior, draws.summary(), draws.idata.sample_stats["lp"].values, str(draws)]


def resumed_results():
    with tempfile.TemporaryDirectory() as folder:
        for file in sorted(FOLDER.iterdir()):
            (path := Path(folder, file.stem)).write_bytes(lzma.decompress(file.read_bytes()))
            yield f"resume: {path.stem}", bo.resume(path, **QUIET)


def fingerprints(checkout):
    """With an empty compile cache: a kernel's last bits can depend on what its process had compiled before."""
    with tempfile.TemporaryDirectory() as cache:
        command, environment = [sys.executable, "-m", __spec__.name], os.environ | {"NUMBA_CACHE_DIR": cache}
        output = subprocess.check_output(command, cwd=checkout, env=environment, text=True)
    return dict(line.rsplit(" ", 1) for line in output.splitlines())


def compare(commit):
    earlier = ROOT / "build" / commit
    if not earlier.exists():
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
        earlier.mkdir(parents=True)
        subprocess.run(["tar", "-x"], cwd=earlier, input=archive, check=True)
    shutil.copytree(Path(__file__).parent, earlier / "tests" / "released", dirs_exist_ok=True)
    then, now = fingerprints(earlier), fingerprints(ROOT)
    different = [name for name in then if then[name] != now[name]]
    print(f"{len(then) - len(different)} of {len(then)} results equal those of {commit}, bit for bit.")
    return "\n".join(f"Different: {name}" for name in different) or None


if __name__ == "__main__":
    if sys.argv[1:]:
        sys.exit(compare(sys.argv[1]))
    assert Path(bo.__file__).is_relative_to(Path.cwd())
    warnings.simplefilter("ignore")
    for results in (model_results, fit_results, resumed_results):
        for name, result in results():
            print(name, hashlib.sha256(as_bytes(result)).hexdigest(), flush=True)
