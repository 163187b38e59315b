"""One-day calibration, on smiles made by the accurate pricers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import bayesopt as bo
from bayesopt.cli import main
from bayesopt.models import SV, SVCJ, SVJ, SVJ3, SVJV, Dynamics, Factor, Jump, LogNormal, Model, Parameter
from bayesopt.models.affine.protocol import complete_values
from bayesopt.models.core.market_data import no_quotes
from bayesopt.models.objectives.calibration_space import CalibrationSpace
from bayesopt.models.objectives.smile_errors import DaySmiles, usable_quotes

DATE = pd.Timestamp("2021-03-03")
TRUTH = {"kappa": 5.0, "theta": 0.03, "sigma": 0.6, "rho": -0.6, "eta_v": 1.0}
NEUTRAL, STATE = {"kappa": 4.0, "theta": 0.0375, "sigma": 0.6, "rho": -0.6}, {"v": 0.05}


def smiles(model, params, state):
    days, deviation = (each.ravel() for each in np.meshgrid([14, 60, 180], np.linspace(-1, 0.6, 9)))
    maturity, expiry = days / 365, DATE + pd.to_timedelta(days, unit="D")

    def table(forward, spread, price):
        terms = {"strike": forward * np.exp(spread * np.sqrt(maturity)), "maturity": maturity, "discount": 0.99}
        quotes = {"date": DATE, "expiry": expiry, "type": np.where(spread >= 0, "C", "P"), "forward": forward}
        return pd.DataFrame(quotes | terms | {"price": price(call=spread >= 0, **terms)})

    index = table(4000.0, 0.5 * deviation, lambda **terms: model.price(params, state, forward=4000.0, **terms))
    future = model.vix_future(params, state, maturity=maturity)
    vix = table(future, -deviation, lambda **terms: model.vix_option(params, state, **terms))
    return bo.MarketData(dates=[DATE], closes=[4000.0], quotes=index, vix_quotes=vix)


@pytest.fixture(scope="module")
def data():
    return smiles(SV(), TRUTH, STATE)


@pytest.mark.parametrize(("method", "absent"), [("cma", None), ("de", "vix_quotes"), ("cma", "quotes")])
def test_the_risk_neutral_values_are_recovered(data, method, absent):
    found = bo.calibrate(SV(), replace(data, **{absent: no_quotes()} if absent else {}), method=method, searches=1)
    expected = {name: value for name, value in (STATE | NEUTRAL).items() if (name, absent) != ("rho", "quotes")}
    assert found.searched == tuple(expected) and len(found.rmse) == 2 - bool(absent)
    assert {name: (found.state | found.params)[name] for name in expected} == pytest.approx(expected, rel=0.01)
    assert found.criterion < 1e-4 and "eta_v = 0" in " ".join(found.notes)


def test_the_result_minimises_the_mean_of_the_two_rmses_in_accurate_prices():
    data = smiles(SVJV(), TRUTH | {"lam": 1.0, "mu_v": 0.08}, STATE)
    found = bo.calibrate(SV(fixed={"kappa": 4.0, "eta_v": 0.0}), data, searches=1)

    def criterion(values):
        state, rmses = {"v": values.pop("v")}, []
        for market, quotes in found.quotes.groupby("market"):
            terms = {name: quotes[name] for name in ("strike", "maturity", "discount")} | {"call": quotes.type == "C"}
            on_index = {"forward": quotes.forward} if market == "index" else {}
            price = (SV().price if on_index else SV().vix_option)(values, state, **terms, **on_index)
            ours, theirs = (
                bo.models.implied_volatility(x, forward=quotes.forward, **terms) for x in (price, quotes.price)
            )
            rmses.append(np.sqrt(np.mean((ours - theirs) ** 2)))
        return np.mean(rmses)

    best = found.params | found.state
    assert found.criterion > 0.01 and criterion(dict(best)) == pytest.approx(found.criterion, rel=1e-9)
    for name in found.searched:
        assert min(criterion(best | {name: best[name] * step}) for step in (0.98, 1.02)) > found.criterion


def test_a_seed_determines_the_result_and_a_date_picks_its_quotes(data):
    later = data.quotes.assign(date=DATE + pd.Timedelta(days=1), price=2 * data.quotes["price"])
    two = bo.MarketData(dates=[DATE, later["date"][0]], closes=[4e3, 4e3], quotes=pd.concat([data.quotes, later]))
    one, model = replace(data, vix_quotes=no_quotes()), SV(fixed={"rho": -0.5})
    first, second = bo.calibrate(model, one, searches=1), bo.calibrate(model, two, "2021-03-03", searches=1)
    assert first.params == second.params and first.params["rho"] == -0.5
    with pytest.raises(bo.InputError, match="2 dates from 2021-03-03 to 2021-03-04"):
        bo.calibrate(model, two)


class Redundant(Model):
    """Prices see `a b` alone, `lam` only as the scale of `h`, and `drift` not at all. No `Parameter` says so."""

    states = ("v", "h")
    parameters = tuple(Parameter(name, LogNormal(0, 1), 1.0) for name in ("a", "b", "level", "noise", "lam", "drift"))

    def dynamics(self, p, neutral):
        v, h = self.factors
        factors = {"v": Factor(p["a"] * p["b"] * (0.04 - v), 0.3), "h": Factor(p["level"] - h, p["noise"])}
        return Dynamics(factors, v, [Jump(p["lam"] * h, -0.1)], None if neutral else p["drift"])


@pytest.mark.parametrize(
    ("model", "markets", "absorbed", "unseen"),
    [
        (Redundant(), ["index", "vix"], {"b", "lam"}, {"drift"}),
        (Redundant(fixed={"a": 2.0, "level": 1.0}), ["index"], set(), {"drift"}),
        (SVCJ(), ["index"], {"eta_v", "eta_js", "eta_jv"}, {"eta_s"}),
        (SVJV(fixed={"kappa": 3.0}), ["vix"], {"eta_jv"}, {"eta_s", "rho"}),
        (SVJ3(), ["index", "vix"], set(), {"eta_y", *(name for name in SVJ3().example if name.endswith("_p"))}),
    ],
)
def test_only_what_prices_tell_apart_is_searched(model, markets, absorbed, unseen):
    space = CalibrationSpace(model, markets)
    assert (set(space.absorbed), set(space.unseen)) == (absorbed, unseen)


def test_which_quotes_are_used(data):
    quotes = data.quotes.assign(bid=np.arange(27.0))
    twins = quotes.assign(type=np.where(quotes["type"] == "C", "P", "C"), bid=1.0)
    twins["price"] += 0.99 * (quotes["strike"] - 4000).abs()
    both = pd.concat([quotes, twins], ignore_index=True)
    used, dropped = usable_quotes(both, "index", (5, 100))
    assert dropped == {"outside 5 to 100 days": 18, "in the money": 18, "without a bid": 1} and len(used) == 17
    from_calls, _ = usable_quotes(both[both["type"] == "C"], "index", (5, 365))
    np.testing.assert_allclose(from_calls["price"], quotes.sort_values(["maturity", "strike"])["price"], rtol=1e-8)


def test_the_search_gets_no_vix_prices_past_a_moment_explosion(data):
    market, model = DaySmiles(usable_quotes(data.vix_quotes, "vix", (5, 365))[0], "vix", 1.0), SVJ()
    params = complete_values(model, model.example | {"lam1_dn": 0.0})
    assert np.isfinite(market.errors(model, params | {"nu_dn": 2.0}, np.array([0.04]))).all()
    with pytest.raises(OverflowError):
        market.errors(model, params | {"nu_dn": 6.0}, np.array([0.04]))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"model": SV}, "instance"),
        ({"data": "quotes.csv"}, "MarketData"),
        ({"data": SV().simulate(TRUTH, 2)}, "no quotes"),
        ({"method": "cmaes"}, "Did you mean 'cma'"),
        ({"searches": 0}, "searches"),
        ({"date": "2021-03-04"}, "these are of 2021-03-03"),
        ({"min_days": 200}, "No index option"),
        ({"min_days": 400}, "the lower first"),
        ({"start": {"kapa": 1}}, "Did you mean 'kappa'"),
        ({"start": {"v": -1}}, "state v"),
        ({"model": SVJ3(), "max_days": 20}, "cannot determine"),
        ({"model": SVJV(fixed={"mu_v": 0.01, "eta_jv": 0.5}), "searches": 1}, "Lower eta_jv"),
    ],
)
def test_bad_input(data, settings, words):
    with pytest.raises(bo.InputError, match=words):
        bo.calibrate(**{"model": SV(), "data": data} | settings)


def test_the_command_prints_the_fit_and_draws_both_markets(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data.quotes.drop(columns="date").to_csv("index.csv", index=False)
    data.vix_quotes.to_csv("vix.csv", index=False)
    line = "calibrate sv --options index.csv --vix-options vix.csv --quote-date 2021-03-03 --searches 1 --plot a.png"
    result = CliRunner().invoke(main, line, catch_exceptions=False)
    assert "index smiles: 0.00" in result.stdout and "VIX smiles: 0.00" in result.stdout
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "already exists" in CliRunner().invoke(main, line).stderr
    assert "ends in .png" in CliRunner().invoke(main, line.replace("a.png", "a.csv")).stderr
    assert "Give --options" in CliRunner().invoke(main, "calibrate sv").stderr
