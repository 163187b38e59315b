"""`bayesopt contagion`."""

import shlex
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from typing import Any

import click

from .data_options import READING, with_flags
from .shared import PATH, assignments, run_and_report, run_options, scheduler_option
from .simulate import write_all

_FILES = {
    "prices": "Daily closes. Default: the last intraday prices, or the options' underlying.",
    "options": "Option quotes: a file, a folder or a quoted glob.",
    "ticks": "Options' trades and quotes, in place of --options.",
    "realized": "Each day's realized variance.",
    "intraday": "Intraday prices, in place of --realized.",
}
_TERMS = {  # without a market's name, each holds for all
    "rates": ("PATH|RATE", "Interest rates: a series, a zero curve, or flat as 0.02 or 2%."),
    "dividends": ("PATH|RATE", "The dividend yield, in the same forms."),
    "american": ("spot|futures", "The options are American, on the spot or on futures."),
    "interval": ("FROM-TO", "The part of each day's ticks to use, as 15:03-15:05."),
    "symbol": ("SYMBOL", "The underlying to read from a file with several."),
}
_SHARED = {name: flag for name, flag in READING.items() if name not in (*_TERMS, "select", "quote_date")}


def _market_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the data flags to a command, which receives `sources`, by market, and the `reading` settings of all."""
    command = with_flags(command, _SHARED, lambda given: {"reading": given})
    flags = {name: {"metavar": "NAME=PATH", "help": help} for name, help in _FILES.items()}
    flags |= {name: {"metavar": f"[NAME=]{value}", "help": help} for name, (value, help) in _TERMS.items()}
    repeatable = {name: {**flag, "multiple": True} for name, flag in flags.items()}
    return with_flags(command, repeatable, lambda given: {"sources": _by_market(given)})


def _by_market(given: dict[str, tuple[str, ...]]) -> dict[str, dict[str, Any]]:
    markets: dict[str, dict[str, Any]] = {}
    for role in _FILES:
        for text in given[role]:
            name, equals, path = text.partition("=")
            if not (name and equals and path):
                raise click.UsageError(f"Name the market of each file, as in --{role} spx={text}.")
            markets.setdefault(name, {}).setdefault(role, []).append(path)
    if not markets:
        raise click.UsageError("Give each market's files, or make some with `bayesopt contagion simulate`.")
    for role in _TERMS:
        for text in sorted(given[role], key=lambda text: "=" in text):  # a market's own value comes last, and wins
            name, equals, value = text.partition("=")
            if equals and name not in markets and not Path(text).exists():
                raise click.UsageError(f"--{role} names {name}, but the markets are {', '.join(markets)}.")
            owners, value = ([name], value) if equals and name in markets else (list(markets), text)
            for owner in owners:
                markets[owner][role] = _setting(role, value)
    return markets


def _setting(role: str, text: str) -> object:
    """As `load_markets` takes it."""
    if role == "american":
        return {"spot": True, "futures": "futures"}[click.Choice(["spot", "futures"]).convert(text, None, None)]
    return tuple(text.split("-")) if role == "interval" else text


def _numbers(text: str, flag: str) -> list[float]:
    """Separated by commas; each may be a fraction."""
    try:
        return [float(Fraction(*map(int, part.split("/")))) if "/" in part else float(part) for part in text.split(",")]
    except (ValueError, TypeError, ArithmeticError):
        raise click.BadParameter(f"cannot read {text!r} as numbers.", param_hint=flag) from None


@click.group()
def contagion() -> None:
    """Hawkes jump contagion between markets.

    To try it, start with `bayesopt contagion simulate`.
    """


@contagion.command(context_settings={"show_default": True})
@_market_options
@click.option("--maturity-days", type=float, metavar="DAYS", help="Of the options' grid.  [default: 40]")
@click.option("--maturities", metavar="DAYS,...", help="Several of those, in place of --maturity-days.")
@click.option("--moneyness", metavar="K/F,...", help="The grid's strikes.  [default: 0.85 to 1.09 by 0.02]")
@click.option("--out", type=PATH, default="contagion.h5", help="The run file. The same fit again continues it.")
@click.option("--method", default="moments", help="likelihood (recommended), mcmc, or the paper's moments.")
@click.option("--variance", default="measured", help="stochastic or frozen; the likelihood's default is the first.")
@click.option("--bootstrap", type=int, default=50, metavar="N", help="The moments' samples; 0 gives unreliable errors.")
@click.option("--searches", type=int, default=1, metavar="N", help="Global searches; 0 only descends from --guess.")
@assignments("--guess", "guess", click.FLOAT, "NAME=VALUE", "Where the first search begins.")
@assignments("--fix", "fixed", click.FLOAT, "NAME=VALUE", "Hold a parameter at a value.")
@assignments("--bound", "bounds", click.STRING, "NAME=LOW,HIGH", "Replace a parameter's range, or free a held one.")
@click.option("--dt", default="1/252", metavar="YEARS", help="From one date to the next. The default follows the data.")
@click.option("--quadrature", type=int, metavar="N", help="The order of the moments' Gauss-Hermite rule.  [default: 8]")
@click.option("--seed", type=int, default=1, metavar="N", help="Determines the searches and every draw.")
@click.option("--warmup", type=int, metavar="N", help="Warm-up iterations of MCMC.  [default: the sampler's]")
@run_options
@scheduler_option
def fit(
    sources: dict[str, dict[str, Any]],
    reading: dict[str, Any],
    maturity_days: float | None,
    maturities: str | None,
    moneyness: str | None,
    out: Path,
    variance: str,
    guess: dict[str, float],
    fixed: dict[str, float],
    bounds: dict[str, str],
    dt: str,
    quadrature: int | None,
    **settings: Any,
) -> None:
    """Fit the model to one set of files a market.

    Each market needs closes, options and a spot variance:

    \b
      bayesopt contagion fit --method likelihood --rates 2% \\
        --prices spx=spx.csv --options spx=spx_options.csv --realized spx=spx_rv.csv \\
        --prices dax=dax.csv --options dax=dax_options.csv --intraday dax=dax_1min.csv

    `bayesopt report` then shows the intensities, the contagion matrix and the effect of a jump.
    """
    from ..contagion import fit_contagion
    from ..data.markets import load_markets
    from ..models import Contagion
    from ..runfile.writer import require_writable

    step, *others = _numbers(dt, "--dt")
    if others:
        raise click.BadParameter("give one number, such as 1/252 or 0.004.", param_hint="--dt")
    ranges = {name: _numbers(text, "--bound") for name, text in bounds.items()}
    rule = {} if quadrature is None else {"quadrature": quadrature}
    if variance == "measured" and settings["method"] != "moments":  # so that --fix and --bound know every parameter
        variance = "stochastic"
    model = Contagion(list(sources), dt=step, variance=variance, bounds=ranges, fixed=fixed, **rule)
    require_writable(out)  # before the data, which can be slow to load
    markets = load_markets(
        sources,
        maturity=None if maturity_days is None else maturity_days / 365,
        maturities=None if maturities is None else [days / 365 for days in _numbers(maturities, "--maturities")],
        moneyness=None if moneyness is None else _numbers(moneyness, "--moneyness"),
        **reading,
    )
    run_and_report(lambda: fit_contagion(markets, out, model=model, start=guess, **settings))


@contagion.command(context_settings={"show_default": True})
@click.option("--markets", default="us,uk", metavar="NAME,...", help="The markets.")
@click.option("--out", type=PATH, default="markets", help="The directory for the CSV files.")
@click.option("--days", type=int, default=2520, metavar="N", help="Daily returns.")
@click.option("--seed", type=int, default=0, metavar="N", help="Determines the data.")
@click.option("--variance", default="measured", help="stochastic or frozen make it latent, and measurements noisy.")
@assignments("--set", "changes", click.FLOAT, "NAME=VALUE", "Replace one of the model's example values.")
def simulate(markets: str, out: Path, days: int, seed: int, variance: str, changes: dict[str, float]) -> None:
    """Write simulated markets as CSV files for `contagion fit`.

    Each market gets NAME_prices.csv, NAME_options.csv, NAME_realized.csv, and its true states in NAME_states.csv.
    """
    import pandas as pd

    from ..models import Contagion

    names = [name.strip() for name in markets.split(",")]
    if not all(name.replace("_", "").replace("-", "").isalnum() for name in names):
        raise click.BadParameter("a name becomes part of a file's: use letters and digits.", param_hint="--markets")
    if out.exists() and not out.is_dir():
        raise click.ClickException(f"{out} is a file. Give a directory as --out.")
    roles = ("prices", "options", "realized")
    paths = {(name, role): out / f"{name}_{role}.csv" for name in names for role in (*roles, "states")}
    if taken := [path for path in paths.values() if path.exists()]:
        raise click.ClickException(f"{taken[0]} already exists. Give another --out, or remove the file.")
    model = Contagion(names, variance=variance)
    params, tables, lines = model.example | changes, {}, []
    for name, data in model.simulate(params, days, seed).items():
        tables[paths[name, "prices"]] = pd.DataFrame({"date": data.dates, "close": data.closes})
        tables[paths[name, "options"]] = data.quotes
        tables[paths[name, "realized"]] = pd.DataFrame({"date": data.dates, "realized_variance": data.realized})
        tables[paths[name, "states"]] = pd.DataFrame({"date": data.dates, **data.states})
        lines.append(shlex.join(word for role in roles for word in (f"--{role}", f"{name}={paths[name, role]}")))
    write_all(out, tables)
    click.echo(f"Simulated {days:,} days of {', '.join(names)} with")
    click.echo("  " + " ".join(f"{name}={value:g}" for name, value in params.items()))
    flags = "--bootstrap 10" if variance == "measured" else f"--method likelihood --variance {variance}"
    click.echo("To fit them:\n  " + " \\\n    ".join([f"bayesopt contagion fit {flags}", *lines]))


@contagion.command(context_settings={"show_default": True})
@click.argument("run_file", type=PATH)
@click.argument("name", type=click.Choice(["intensities", "matrix", "effect", "misfit", "halves"]))
@click.option("--level", type=float, default=0.9, help="Of the intervals.")
@click.option("--date", metavar="DATE", help="For effect: start from this date.  [default: the median state]")
@click.option("--days", type=int, default=10, metavar="N", help="For effect: the return's horizon.")
def table(run_file: Path, name: str, level: float, date: str | None, days: int) -> None:
    """Print one of a fit's answers as CSV.

    They are the intensities by date, the contagion matrix, and the effect of a jump on return quantiles. A
    fit by the likelihood also has each market's misfit, and the estimates on each half of the sample.
    """
    from ..contagion import contagion_matrix, halves, intensities, jump_effect, misfit
    from ..pages.spreadsheets import as_csv
    from ..results.run import read

    run = read(run_file)
    if name == "effect":
        answer = jump_effect(run, date, days=days, level=level)
    elif name in ("misfit", "halves"):
        answer = (misfit if name == "misfit" else halves)(run)
    else:
        answer = (intensities if name == "intensities" else contagion_matrix)(run, level)
    click.echo(as_csv(answer).replace("\r\n", "\n"), nl=False)
