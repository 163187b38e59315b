"""A program written against a release keeps working: every name, argument, flag and import path is still there."""

import json
import re

import pytest
from click.testing import CliRunner

import bayesopt as bo
from bayesopt.cli import main

from .surface import RECORD, describe, model_surface, resolve

RELEASED = json.loads(RECORD.read_text())


def call_breaks(released, now):
    """Why a call that fitted the `released` arguments does not fit those of `now`, or means something else."""
    (placed, named), (now_placed, now_named) = (split(each) for each in (released, now))
    faults = [f"{each} has moved or changed" for at, each in enumerate(placed) if each not in now_placed[at : at + 1]]
    faults += [f"{each} has gone or changed" for each in named if each not in (*now_placed, *now_named)]
    added = [each for each in (*now_placed, *now_named) if each not in (*placed, *named)]
    return faults + [f"{each} is new and required" for each in added if "=" not in each and each[0] != "*"]


def split(arguments):
    placed, _, named = f", {arguments}, ".partition(", *, ")
    return [[each for each in re.split(r", (?=\*|[a-z_]\w*(?:=|, |$)|$)", part) if each] for part in (placed, named)]


def breaks(released, now):
    faults = call_breaks(released["arguments"], now["arguments"]) if "arguments" in released else []
    faults += [f"it is no {base}" for base in released.get("caught_as", ()) if base not in now["caught_as"]]
    for name, arguments in released.get("members", {}).items():
        if name not in now["members"] or (arguments is None) != (now["members"][name] is None):
            faults.append(f"{name} has gone")
        elif arguments is not None:
            faults += [f"{name}: {fault}" for fault in call_breaks(arguments, now["members"][name])]
    for command, flags in released.get("commands", {}).items():
        current = now["commands"].get(command, {})
        faults += [f"{command} {flag} has gone or changed" for flag in flags if current.get(flag) != flags[flag]]
        faults += [f"{command} {flag} is required" for flag in current.keys() - flags if "required" in current[flag]]
    return faults


@pytest.mark.parametrize("path", RELEASED["names"])
def test_a_released_name_takes_the_same_calls(path):
    assert breaks(RELEASED["names"][path], describe(resolve(path))) == []


@pytest.mark.parametrize("name", ["answers", "comparison", "contagion", "markets"])
def test_a_released_module_is_an_attribute_without_its_own_import(name):
    assert bo.__getattr__(name).__name__ == f"bayesopt.{name}"


@pytest.mark.parametrize("name", RELEASED["models"])
def test_a_released_model_keeps_its_attributes_parameters_and_priors(name):
    released, now = RELEASED["models"][name], model_surface(getattr(bo.models, name)())
    assert set(released["attributes"]) <= set(now["attributes"])
    assert list(now["parameters"].items()) == list(released["parameters"].items())


@pytest.mark.parametrize(
    ("now", "fits"),
    [
        ("a, b=(1, 2), *, c='x'", True),
        ("a, b=(1, 2), d=0, *, e=None, c='x'", True),
        ("a, b=(1, 2), c='x'", True),
        ("a, d=0, b=(1, 2), *, c='x'", False),
        ("a, b=(1, 3), *, c='x'", False),
        ("a, *, b=(1, 2), c='x'", False),
        ("a, b=(1, 2), *, see='x'", False),
        ("a, b=(1, 2), *, c='x', e", False),
    ],
)
def test_the_comparison_tells_an_addition_from_a_break(now, fits):
    assert (call_breaks("a, b=(1, 2), *, c='x'", now) == []) == fits


def refusal(call, *args, **kwargs):
    with pytest.raises(bo.InputError) as caught:
        call(*args, **kwargs)
    return str(caught.value)


DAY = bo.models.SV().simulate(bo.models.SV().example, 1, options=False)
LOADING = "start end min_price arbitrage allow_gaps columns units symbol quote_date returns date_order decimal encoding"
CHOICES = {
    f"{LOADING} select": lambda: refusal(bo.load, "prices.csv", x=1),
    LOADING: lambda: refusal(bo.load_markets, {"a": {}}, x=1),
    "prices options ticks interval realized intraday rates dividends american": (
        lambda: refusal(bo.load_markets, {"a": {"x": 1}})
    ),
    "arguments threshold wing_error floor tenors min_days min_quotes dt external": (
        lambda: refusal(bo.models.SVCDEJ, kalman={"x": 1})
    ),
    "vix realized vix_options": lambda: refusal(bo.models.SV, weights={"x": 1}),
    "absolute vega price relative": lambda: refusal(bo.models.SV, option_errors="x"),
    "uniform normal lognormal logitnormal": lambda: refusal(bo.models.SV, priors={"kappa": "x(1)"}),
    "mcmc ml": lambda: refusal(bo.fit, bo.models.SV(), DAY, method="x"),
    "auxiliary tempered grid gaussian kalman": lambda: refusal(bo.fit, bo.models.SV(), DAY, filter="x"),
    "orthogonal paper emcee": lambda: refusal(bo.fit, bo.models.SV(), DAY, sampler="x"),
    "cma de": lambda: refusal(bo.calibrate, bo.models.SV(), DAY, method="x"),
    "sv svjr svjv svcj svj svj2 svj3 svcdej svcej svcji": lambda: CliRunner().invoke(main, ["fit", "x"]).output,
}


@pytest.mark.parametrize("released", CHOICES)
def test_a_released_keyword_or_choice_is_still_on_offer(released):
    offered = re.split("[Cc]hoose from", CHOICES[released]())[1]
    assert set(released.split()) <= set(re.findall(r"\w+", offered))
