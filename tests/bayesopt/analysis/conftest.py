import numpy as np
import pytest

import bayesopt as bo
from bayesopt.models.objectives.posterior import Posterior
from bayesopt.runfile.layout import to_bytes
from bayesopt.runfile.models import model_fields
from bayesopt.runfile.record import Estimate, Goal, Recipe, Record, Trace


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


@pytest.fixture(scope="session")
def days_of():
    """The part of simulated data from one position to another."""

    def cut(data, start=None, stop=None, **fields):
        dates = data.dates[start:stop]
        quotes = data.quotes[data.quotes["date"].isin(dates)]
        return bo.MarketData(**{"dates": dates, "closes": data.closes[start:stop], "quotes": quotes} | fields)

    return cut


@pytest.fixture(scope="session")
def market():
    model = bo.models.SVCJ(option_weight=1)
    params = model.example | {"lam": 12.0, "kappa": 5.0}
    return model, params, model.simulate(params, 70, seed=2, maturities=[30, 120])
