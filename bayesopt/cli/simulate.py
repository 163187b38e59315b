"""`bayesopt simulate`."""

import shlex
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import click

from .own_model import built
from .shared import PATH, assignments, floor_option, step_option

if TYPE_CHECKING:
    import pandas as pd

    from ..models import MarketData


@click.command(context_settings={"show_default": True})
@click.argument("model")
@click.option("--out", type=PATH, default="simulated", help="The directory for the CSV files.")
@click.option("--days", type=click.IntRange(min=1), default=252, metavar="N", help="Daily returns.")
@click.option("--seed", type=click.IntRange(min=0), default=0, metavar="N", help="Determines the data.")
@assignments("--set", "changes", click.FLOAT, "NAME=VALUE", "Replace one of the model's example values.")
@floor_option
@step_option
@click.option("--spot", type=float, default=2000.0, help="The first close.")
@click.option("--periods-per-year", type=float, default=252, metavar="N", help="Returns in a year, such as 365 or 52.")
@click.option("--returns-only", is_flag=True, help="Simulate nothing but the closes and the states.")
def simulate(
    model: str,
    out: Path,
    days: int,
    seed: int,
    changes: dict[str, float],
    floor: bool,
    step: str | None,
    spot: float,
    periods_per_year: float,
    returns_only: bool,
) -> None:
    """Write simulated market data as CSV files for `fit`.

    MODEL is any that `fit` takes. The files are prices.csv, options.csv and states.csv, the true latent states. For
    multiscale, svj, svj2 and svj3 there are also vix.csv, realized.csv and vix_options.csv; for hawkes, the
    first two.
    """
    from ..models import Model
    from ..models.core.error_parameters import ERROR_PARAMETERS
    from ..models.core.market_data import TRADING_DAYS
    from ..models.core.named_values import checked_values
    from ..models.likelihoods.catalogue import likelihood_kind

    if out.exists() and not out.is_dir():
        raise click.ClickException(f"{out} is a file. Give a directory as --out.")
    _require_absent(out / name for name in ("prices.csv", "options.csv", "states.csv"))
    chosen = built(model, floor=floor, step=step)
    params = {**chosen.example, **changes}
    unused = ERROR_PARAMETERS if returns_only else ()  # a measurement is simulated when its error is given
    used = {name: value for name, value in checked_values(chosen, params).items() if name not in unused}
    data = chosen.simulate(used, days=days, seed=seed, spot=spot, periods_per_year=periods_per_year)
    tables = _tables(data)
    paths = {name: out / f"{name}.csv" for name in tables}
    _require_absent(paths.values())
    write_all(out, {paths[name]: table for name, table in tables.items()})
    command = ["bayesopt", "fit", model, *["--floor"] * floor, *(["--step", step] if step else [])]
    command += ["--periods-per-year", f"{periods_per_year:g}"] * (periods_per_year != TRADING_DAYS)
    likelihood = likelihood_kind(chosen.default_filter)
    if likelihood.needs_options and data.quotes.empty:
        command += ["--filter", Model.default_filter]
    for name, path in paths.items():
        if name != "states":
            command += [f"--{name.replace('_', '-')}", str(path), *_reading_flags(name, likelihood.weighted)]
    others = f" and {len(data.vix_quotes):,} VIX option quotes" if len(data.vix_quotes) else ""
    click.echo(f"Simulated {days:,} returns and {len(data.quotes):,} quotes{others} from {chosen.name} with")
    click.echo("  " + " ".join(f"{name}={value:g}" for name, value in params.items()))
    click.echo(f"To fit them:\n  {shlex.join(command)}")


def _tables(data: "MarketData") -> "dict[str, pd.DataFrame]":
    """By the name of the file, in the units that vendors use."""
    import pandas as pd

    tables = {
        "prices": pd.DataFrame({"date": data.dates, "close": data.closes}),
        "states": pd.DataFrame({"date": data.dates, **data.states}),
    }
    if len(data.quotes):
        tables["options"] = data.quotes
    if data.vix is not None:
        tables["vix"] = pd.DataFrame({"date": data.dates, "vix": 100 * data.vix})
    if data.realized is not None:
        tables["realized"] = pd.DataFrame({"date": data.dates, "realized_variance": data.dt * data.realized})
    if len(data.vix_quotes):
        points = {name: 100 * data.vix_quotes[name] for name in ("strike", "price", "forward", "price_scale")}
        tables["vix_options"] = data.vix_quotes.assign(**points)
    return tables


def _reading_flags(source: str, weighted: bool) -> list[str]:
    """Units are stated, since odd parameters give odd levels. Simulated errors are independent, so each weighs 1."""
    if source == "options":
        return ["--select", "all", *["--option-weight", "1"] * weighted]
    if source == "vix_options":
        return ["--unit", "vix_options=points", "--weight", "vix_options=1"]
    return {"vix": ["--unit", "vix=points"], "realized": ["--unit", "realized=daily_variance"]}.get(source, [])


def _require_absent(paths: Iterable[Path]) -> None:
    for path in paths:
        if path.exists():
            raise click.ClickException(f"{path} already exists. Give another --out, or remove the file.")


def write_all(directory: Path, tables: "Mapping[Path, pd.DataFrame]") -> None:
    """Write every table or none, so that a cut-off file is never taken for a short sample."""
    created = []
    try:
        directory.mkdir(parents=True, exist_ok=True)
        for path, table in tables.items():
            with path.open("x", newline="") as file:
                created.append(path)
                table.to_csv(file, index=False)
    except BaseException as error:
        for path in created:
            path.unlink()
        if isinstance(error, OSError):
            raise click.ClickException(f"Cannot write in {directory}: {error.strerror}. Give another --out.") from error
        raise
