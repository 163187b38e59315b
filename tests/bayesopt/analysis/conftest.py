import pytest

import bayesopt as bo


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
