"""Implied intensities and the criterion."""

import os
import runpy
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, special

from bayesopt import InputError
from bayesopt.models import Contagion, implied_volatility
from bayesopt.models.affine.riccati import integrate
from bayesopt.models.contagion.implied import changes, imply
from bayesopt.models.contagion.moments import MomentConditions
from bayesopt.models.contagion.panel import make_panel
from bayesopt.models.contagion.parameters import law_at

MODEL = Contagion(["a", "b"], quadrature=5)
PARAMS = MODEL.example | {"lam_bar_a": 4.0, "lam_bar_b": 4.0}
OFF = PARAMS | {"mu_q_a": -0.16, "sigma_b": 0.06, "lam_bar_b": 25.0, "delta_a_b": 0.3}  # b's is often zero


@pytest.fixture(scope="module")
def markets():
    return MODEL.simulate(PARAMS, 120, seed=2, maturities=(20, 60), moneyness=[0.85, 0.93, 1.0, 1.04])


@pytest.mark.parametrize("size", [1, 2, 3])
def test_exact_options_imply_the_true_intensities(size):
    model = Contagion(size)
    markets = model.simulate(model.example, 400, seed=size)
    table = model.implied_intensities(model.example, markets)
    for name, data in markets.items():
        assert table[name].to_numpy() == pytest.approx(data.states["intensity"], abs=1e-4)


def test_at_wrong_parameters_they_are_the_bounded_least_squares_ones(markets):
    table = MODEL.implied_intensities(OFF, markets)

    def errors(lam, day):
        for name, data in markets.items():
            quotes = data.quotes[data.quotes["date"] == day]
            terms = {key: quotes[key].to_numpy() for key in ("forward", "strike", "maturity")}
            terms["call"], variance = (quotes["type"] == "C").to_numpy(), data.realized[data.dates.get_loc(day)]
            prices = MODEL.price(OFF, name, variance, dict(zip("ab", lam, strict=True)), **terms)
            yield from implied_volatility(prices, **terms) - quotes["implied_volatility"]

    assert table["b"].min() == 0 < table["b"].max()
    for day in (table["b"].idxmin(), table["b"].idxmax()):
        best = optimize.least_squares(
            lambda lam, day=day: list(errors(lam, day)),
            table.loc[day] + 0.1,
            bounds=(0, 300),
            diff_step=1e-5,
            method="dogbox",
        )
        assert table.loc[day].to_numpy() == pytest.approx(best.x, rel=1e-4, abs=1e-3)


def test_their_first_order_changes_are_those_of_solving_again(markets):
    panel, law = make_panel(markets, MODEL.markets, MODEL.dt), law_at(MODEL, OFF)
    implied, nearby = (
        imply(law, panel),
        [law_at(MODEL, OFF | {name: OFF[name] * (1 + 1e-5)}) for name in list(OFF)[:12]],
    )
    for other, change in zip(nearby, changes(law, panel, implied, nearby), strict=True):
        expected = imply(other, panel, implied.intensities).intensities - implied.intensities
        assert change == pytest.approx(expected, abs=1e-3 * np.abs(expected).max() + 2e-9)


def plain_criterion(markets, steps):
    """As the paper writes it, with complex moments on the whole rule. `steps` are the dates from which one starts."""
    nodes, weights = special.roots_hermitenorm(5)
    s, weights = np.reshape(np.meshgrid(nodes, nodes), (2, -1)), np.outer(weights, weights).ravel() / (2 * np.pi)
    lam, total = np.array([data.states["intensity"] for data in markets.values()]), 0.0
    for i, data in enumerate(markets.values()):
        for j in range(2):
            start = 1j * np.outer(np.eye(3)[j + 1], s[1])
            table = integrate(law_at(MODEL, PARAMS).dynamics(i, False), 50j * s[0], np.array([MODEL.dt]), start)[0]
            now, then = (np.exp(1j * np.c_[50 * data.returns[t - 1], lam[j, t]] @ s) for t in (steps, steps + 1))
            expected = np.exp(table[0] + np.vstack([data.realized, lam]).T[steps] @ table[1:])
            total += weights @ np.abs(now.T @ (then - expected) / len(steps)) ** 2 @ weights
    return total


def test_the_criterion_is_the_papers(markets):
    lam, expected = [data.states["intensity"] for data in markets.values()], plain_criterion(markets, np.arange(1, 120))
    assert MODEL.criterion(PARAMS, markets, dict(zip("ab", lam, strict=True))) == pytest.approx(expected, rel=1e-7)
    quick = MomentConditions(make_panel(markets, MODEL.markets, MODEL.dt), MODEL.quadrature_rule, MODEL.dt).by_pair(
        law_at(MODEL, PARAMS), np.array(lam)
    )
    assert quick.sum() == pytest.approx(expected, rel=1e-7)


def test_a_day_that_lacks_data_is_counted_and_no_step_crosses_it(markets):
    a, b = markets.values()
    thin = (b.quotes["date"] == b.dates[50]) & (b.quotes["moneyness"] != 1)
    holed = {
        "a": replace(a, realized=np.where(np.arange(121) == 20, np.nan, a.realized), gaps=np.arange(120) == 79),
        "b": replace(b, quotes=b.quotes[~thin]),
    }
    assert make_panel(holed, MODEL.markets, MODEL.dt).dropped == {
        "no spot variance in a": 1,
        "fewer than 3 implied volatilities in b": 1,
    }
    assert np.flatnonzero(MODEL.implied_intensities(PARAMS, holed).isna().all(axis=1)).tolist() == [20, 50]
    steps = np.setdiff1d(np.arange(1, 120), [19, 20, 49, 50, 79, 80])
    assert MODEL.criterion(PARAMS, holed) == pytest.approx(plain_criterion(markets, steps), rel=1e-4)


def test_returns_are_those_of_the_forward(markets):
    growth = np.exp(0.3 * MODEL.dt * np.arange(121))
    carried = {
        name: replace(data, closes=data.closes * growth, carry=np.full(120, 0.3)) for name, data in markets.items()
    }
    assert MODEL.criterion(PARAMS, carried) == pytest.approx(MODEL.criterion(PARAMS, markets))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda data: {"realized": None}, "a has no spot variance"),
        (lambda data: {"realized": data.realized * 1e-4}, "121 have a spot volatility below 1% in a"),
        (
            lambda data: {"realized": np.where(np.arange(121) % 2, np.nan, 0.01)},
            "0 usable steps.*60 dates have no spot",
        ),
        (lambda data: {"quotes": data.quotes.drop(columns="moneyness")}, "no grid of options"),
        (lambda data: {"quotes": data.quotes.assign(implied_volatility=0.0)}, "implied_volatility 0 on 2015-01-02"),
        (lambda data: {"quotes": data.quotes.assign(moneyness=data.quotes["strike"] / 2000)}, "one grid"),
        (lambda data: {"quotes": data.quotes.assign(moneyness=1.0)}, "two quotes at one point"),
        (lambda data: {"dates": data.dates.shift(1, "D"), "quotes": data.quotes[:0]}, "one calendar"),
    ],
)
def test_unusable_data_are_named(markets, spoil, words):
    with pytest.raises(InputError, match=words):
        MODEL.criterion(PARAMS, markets | {"a": replace(markets["a"], **spoil(markets["a"]))})


@pytest.mark.skipif(not os.environ.get("BAYESOPT_MARKET_DATA"), reason="BAYESOPT_MARKET_DATA is not set")
def test_the_authors_criterion_to_twelve_digits(monkeypatch, capsys):
    script = str(Path(__file__).parents[3] / "runs" / "contagion_reference.py")
    monkeypatch.setattr(sys, "argv", [script, str(Path(os.environ["BAYESOPT_MARKET_DATA"]) / "hawkes")])
    runpy.run_path(script, run_name="__main__")
    assert float(capsys.readouterr().out.split()[-1]) == pytest.approx(3.28077694507e-04, abs=1.5e-15, rel=0)
