from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesopt.models import SV, SVCJ, SVJR, SVJV
from bayesopt.models.affine.protocol import complete_values
from bayesopt.models.core.errors import InputError
from bayesopt.models.likelihoods.base import jump_of
from bayesopt.models.likelihoods.one_factor import GridLikelihood
from bayesopt.models.pricing.error_scales import contract_terms

JUMPY = {"kappa": 6.0, "theta": 0.03, "lam": 25.0, "mu_s": -0.015, "sigma_s": 0.012, "mu_v": 0.015, "rho_j": -0.5}
JUMPY |= {"v_floor": 0.02}
DRAWS = 19


def setting(kind):
    model = kind(option_weight=1)
    return model, complete_values(model, {name: JUMPY.get(name, value) for name, value in model.example.items()})


def ranks(kind, smoothed, options, samples, days, **wrong):
    """By quantity and sample, the mean over its dates of the truth's centred rank and of that rank's square."""
    (model, params), rng, rows = setting(kind), np.random.default_rng(0), []
    for seed in range(samples):
        data = model.simulate(params, days, seed, options=options, maturities=[30])
        draws = GridLikelihood(model, data).paths(params | wrong, DRAWS, seed, smoothed)
        assert np.array_equal(draws.pop(jump_of("v")), draws["variance_jump"])
        pairs = {name: (draws[name], data.states[name]) for name in draws}
        if smoothed:  # these tell whether a path hangs together
            pairs["step"] = tuple(np.diff(each) for each in pairs["v"])
            pairs["calm step"] = tuple(
                a - b[..., 1:] for a, b in zip(pairs["step"], pairs["variance_jump"], strict=True)
            )
        row = {}
        for name, (drawn, truth) in pairs.items():
            rank = ((drawn < truth).sum(0) + rng.random(len(truth)) * (1 + (drawn == truth).sum(0))) / (DRAWS + 1)
            jumped = data.states["jump"][-len(truth) :] > 0
            row |= {name: np.mean(rank - 0.5), f"{name} spread": np.mean((rank - 0.5) ** 2 - 1 / 12)}
            both = (drawn != 0) & jumped  # sizes given a jump, which the calm days would swamp
            for power in (1, 2) if name.endswith("_jump") and truth.any() else ():
                row[f"{name} moment {power}"] = np.sum(both * (drawn**power - truth**power))
        rows.append(row)
    table = pd.DataFrame(rows).fillna(0)
    return (table.mean() / table.sem()).abs()


@pytest.mark.parametrize(
    ("kind", "smoothed", "options"),
    [(SV, True, False), (SVJR, True, False), (SVJV, True, False), (SVCJ, True, False), (SVCJ, False, False)],
)
def test_the_truth_is_like_any_draw(kind, smoothed, options):
    assert ranks(kind, smoothed, options, samples=60, days=60).max() < 4


def test_the_truth_is_like_any_draw_under_a_floor():
    floored = partial(SVCJ, floor=True)
    assert ranks(floored, True, False, samples=60, days=60).max() < 4
    assert ranks(floored, True, False, samples=60, days=60, v_floor=0.0).max() > 4


def test_the_truth_is_like_any_draw_given_options():
    assert ranks(SVCJ, True, True, samples=20, days=30).max() < 4


@pytest.mark.parametrize("wrong", [{"sigma": 0.44}, {"mu_v": 0.025}])
def test_those_ranks_reject_a_wrong_law(wrong):
    assert ranks(SVCJ, True, False, samples=60, days=60, **wrong).max() > 4


def test_filtered_draws_have_the_grid_filters_means(panel):
    _, params = setting(SVCJ)
    likelihood = GridLikelihood(SVCJ(), panel)
    draws, table = likelihood.paths(params, 2000, 0, smoothed=False), likelihood.table(params, None, 0)
    z = (draws["v"].mean(axis=0) - table["variance"]) / stats.sem(draws["v"])
    assert abs(z).max() < 4
    chance = table["jump_probability"].to_numpy()
    assert np.all(abs(draws["jump"].mean(axis=0) - chance) < 4 * np.sqrt(chance * (1 - chance) / 2000) + 1 / 2000)


def test_one_date_gives_the_stationary_gamma_between_the_nodes_too():
    model, params = setting(SV)
    draws = GridLikelihood(model, model.simulate(params, 0, options=False)).paths(params, 20_000, 0, True)["v"]
    shape = 2 * params["kappa"] * params["theta"] / params["sigma"] ** 2
    assert stats.kstest(draws.ravel(), stats.gamma(shape, scale=params["theta"] / shape).cdf).pvalue > 0.001


def test_an_impossible_day_is_named():
    model, params = setting(SV)
    data = model.simulate(params, 10)
    data.quotes.loc[data.quotes["date"] == data.dates[5], "price"] = 1e200
    with np.errstate(all="ignore"), pytest.raises(InputError, match=f"{data.dates[5]:%Y-%m-%d}"):
        GridLikelihood(model, data).paths(params, 2, 0, True)


def test_panel_prices_are_the_exact_ones(panel):
    model, params = SVCJ(option_errors="vega"), setting(SVCJ)[1]
    variance, quotes = np.linspace(0.005, 0.2, len(panel.dates)), panel.quotes.iloc[::20]
    exact = model.price(
        params,
        {"v": variance[panel.dates.get_indexer(quotes["date"])]},
        call=quotes["type"] == "C",
        **contract_terms(quotes),
    )
    quick = GridLikelihood(model, panel).prices(params, variance[:, None])["options"]
    assert np.abs((quick[::20] - exact) / quotes["forward"]).max() < 2e-6
