"""The weight that the pricing errors' correlation gives, against errors whose correlation is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import bayesopt as bo
from bayesopt.models import SV
from bayesopt.models.objectives.posterior import Posterior

TRUTH, DAYS = SV().example, 400
ERROR = np.sqrt(2 / DAYS)  # of a variance, as a share


@pytest.fixture(scope="module")
def exact():
    return SV().simulate(TRUTH | {"sigma_c": 1e-9}, DAYS, seed=1, maturities=[60, 200])


def copied(data, copies, persistence=0.0):
    """Each quote so many times with one error, which follows its bin of moneyness from day to day."""
    quotes = data.quotes
    keys = quotes["date"], quotes["maturity"], (quotes["strike"] / quotes["forward"] - 0.85) // 0.05
    places = tuple(pd.factorize(key, sort=True)[0] for key in keys)
    shocks = np.random.default_rng(2).standard_normal([place.max() + 1 for place in places])
    errors = 3 * np.sqrt(1 - persistence**2) * signal.lfilter([1], [1, -persistence], shocks, axis=0)[places]
    noisy = quotes.assign(price=quotes["price"] + errors)
    return replace(data, quotes=noisy.loc[noisy.index.repeat(copies)].reset_index(drop=True))


@pytest.mark.parametrize("wrong", [{}, {"sigma": 0.33, "eta_v": 0.85}])
def test_independent_errors_deserve_a_weight_of_one_also_at_slightly_wrong_parameters(exact, wrong):
    found = Posterior(SV(), copied(exact, 1)).likelihood.error_correlation(TRUTH | wrong)
    assert found.option_weight == pytest.approx(1, abs=3 * ERROR)
    assert abs(found.autocorrelation) < 3 / np.sqrt(2 * DAYS)


def test_copies_of_a_quote_count_as_one(exact):
    data = copied(exact, 4)
    found = Posterior(SV(option_weight=0.5), data).likelihood.error_correlation(TRUTH)
    assert found.option_weight == pytest.approx(1 / 4, rel=3 * ERROR)
    assert found.quotes_a_day == len(data.quotes) / (DAYS + 1)


@pytest.mark.parametrize(
    ("weight", "copies", "persistence", "flat", "expected"),
    [
        ("daily", 1, 0, False, ["The daily option weight"]),
        (1, 1, 0, False, []),
        (1, 4, 0, False, ["The pricing errors are correlated"]),
        (0.25, 4, 0, False, []),
        (1, 1, 0.8, False, ["The pricing errors are correlated"]),
        (1, 1, 0.8, True, []),
    ],
)
def test_a_fit_warns_of_a_weight_that_the_errors_contradict(exact, weight, copies, persistence, flat, expected):
    posterior = Posterior(SV(option_weight=weight), copied(exact, copies, persistence), flat=flat)
    found = [each for each in posterior.warnings_near([TRUTH]) if "Interpolating" not in each]
    assert [each[: len(start)] for each, start in zip(found, expected, strict=True)] == expected


def test_a_study_gives_the_weight_that_the_warning_names_or_says_what_it_lacks():
    model = SV(fixed={name: value for name, value in TRUTH.items() if name != "sigma_c"})
    long, short = (
        bo.fit(model, SV().simulate(TRUTH, days), method="ml", filter="grid", workers=1, progress=False)
        for days in (30, 5)
    )
    with pytest.warns(UserWarning, match="daily option weight") as caught:
        weight = bo.study(long).error_correlation()["option_weight"]
    assert f"option_weight={weight:.2g} " in str(caught[0].message)
    with pytest.raises(bo.InputError, match="twenty dates"):
        bo.study(short).error_correlation()
