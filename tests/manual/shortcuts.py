"""What makes the examples quick. Each fit is a real one, on few days and draws. Reports do not paint their plots."""

from functools import wraps

import bayesopt as bo
from bayesopt.analysis import comparison, draws, opening, risk
from bayesopt.contagion import tables
from bayesopt.fitting import any_density, batches, calibration, contagion, driver
from bayesopt.models import SVCDEJ, Contagion
from bayesopt.pages import html
from bayesopt.results import export

FEW, DAYS = {"draws": 30, "warmup": 10}, 40


def mostly_fixed(model, key):
    """Its first two parameters stay free."""
    free = list(model.settings[key])
    fixed = model.fixed | {name: model.example[name] for name in free[2:]}
    return type(model)(**model.settings | {key: {}, "fixed": fixed})


def fit(real, model, data, path=None, **settings):
    few = {} if settings.get("method") == "ml" else FEW | {"particles": 32}
    start = settings.get("start") or {name: value for name, value in model.example.items() if name in model.priors}
    return real(model, batches._between(data, 0, DAYS), path, **settings | few | {"start": start, "workers": 1})


def fit_contagion(real, markets, path=None, *, model=None, **settings):
    variance = "measured" if settings.get("method", "moments") == "moments" else "stochastic"
    model = mostly_fixed(Contagion(list(markets), variance=variance), "bounds")
    start = {name: model.example[name] for name in model.bounds}
    return real(markets, path, model=model, **settings | {"start": start, "searches": 0, "bootstrap": 0, "workers": 1})


def calibrate(real, model, *arguments, **settings):
    return real(mostly_fixed(model, "priors"), *arguments, **settings | {"searches": 1})


def simulate(real, model, params, days, *arguments, **settings):
    return real(model, params, min(days, DAYS), *arguments, **settings)


def with_settings(**changes):
    return lambda real, *arguments, **settings: real(*arguments, **settings | changes)


def cut_short(monkeypatch):
    def replace(owner, name, shorter):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, wraps(real)(lambda *given, **named: shorter(real, *given, **named)))

    replace(driver, "fit", fit)
    replace(batches, "fit", fit)
    replace(driver, "resume", with_settings(draws=32, workers=1))
    replace(any_density, "sample", with_settings(**FEW))
    replace(comparison, "compare", with_settings(evaluations=100, draws=2, workers=1))
    replace(contagion, "fit_contagion", fit_contagion)
    monkeypatch.setattr(bo.contagion, "fit_contagion", contagion.fit_contagion)
    replace(calibration, "calibrate", calibrate)
    replace(Contagion, "simulate", simulate)
    replace(SVCDEJ, "simulate", simulate)
    counts = {
        opening: {"_DRAWS": 2, "_DRAWS_OF_DEAR_FILTER": 2},
        draws: {"_PATHS": 10, "_FEWEST_PATHS": 4, "_MOST_THREADS": 1},
        risk: {"_SIMULATIONS": 1000},
        export: {"_DRAWS": 40},
        html: {"_png": lambda figure: ""},
        tables: {"_MOST_DRAWS": 2},
    }
    for module, values in counts.items():
        for name, value in values.items():
            monkeypatch.setattr(module, name, value)
