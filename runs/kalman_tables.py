"""Tables D.1 to D.5 of Boswijk, Laeven and Vladimirov: quasi-maximum likelihood on 500 days of simulated chains.

python runs/kalman_tables.py [TABLE ...] [--replications 100] [--wing-error 0]

The estimator is the paper's, without our removal of the bias. A killed study goes on where it stopped.
"""

import argparse
from dataclasses import dataclass
from functools import partial

import pandas as pd
from kalman_design import sample_and_start
from replications import replicate

import bayesopt as bo
from bayesopt.models import SVCDEJ, SVCEJ, SVCJI, Model

NARROW, WIDE = {"arguments": 15, "threshold": 1e-5}, {"arguments": 20, "threshold": 1e-7}


@dataclass(frozen=True)
class Table:
    """The truth is the model's `example`. The published figures are in the order of its free parameters."""

    model: type[Model]
    settings: dict
    means: tuple[float, ...]
    sds: tuple[float, ...]
    errors: str = "independent"
    premium: float = 0.0
    assumed_premium: float | None = 0.0  # None to estimate it


CONSTRAINED = (  # table D.2 prints the same figures for both values at which it holds the premium
    (0.402, 4.924, 0.0202, -0.946, 18.882, -0.103, 0.0396, 0.0503, 0.0158),
    (0.007, 0.073, 0.0003, 0.008, 1.515, 0.006, 0.0051, 0.0010, 0.0031),
)
TABLES = {
    "D.1": Table(
        SVCJI,
        WIDE,
        (0.403, 4.913, 0.0202, -0.9444, 18.866, -0.103, 0.0397, 0.0502, 0.0198),
        (0.006, 0.091, 0.0003, 0.0085, 1.420, 0.006, 0.0050, 0.0010, 0.0062),
    ),
    "D.2": Table(
        SVCJI,
        WIDE,
        (0.402, 4.923, 0.0202, -0.945, 18.865, -0.103, 0.0395, 0.0503, 4.029, 0.0158),
        (0.007, 0.074, 0.0003, 0.008, 1.546, 0.006, 0.0052, 0.0011, 4.942, 0.0031),
        premium=1.0,
        assumed_premium=None,
    ),
    "D.2-true": Table(SVCJI, WIDE, *CONSTRAINED, premium=1.0, assumed_premium=1.0),
    "D.2-zero": Table(SVCJI, WIDE, *CONSTRAINED, premium=1.0),
    "D.3": Table(
        SVCEJ,
        WIDE,
        (0.462, 8.178, 0.0149, -0.9551, 1.309, 110.631, 0.0166, 0.0510, 0.0464, 0.0482),
        (0.042, 0.804, 0.0020, 0.0266, 1.566, 18.690, 0.0130, 0.0156, 0.0056, 0.1425),
    ),
    "D.4": Table(
        SVCDEJ,
        NARROW,
        (0.453, 7.989, 0.0152, -0.952, 98.937, 0.0202, 0.0500, 0.0500, 0.022),
        (0.019, 0.351, 0.0011, 0.023, 6.386, 0.0020, 0.0016, 0.0020, 0.004),
        errors="persistent",
    ),
    "D.5": Table(
        SVCDEJ,
        NARROW,
        (0.459, 7.936, 0.0153, -0.945, 97.303, 0.0203, 0.0502, 0.0501, 0.031),
        (0.020, 0.277, 0.0007, 0.022, 6.985, 0.0018, 0.0013, 0.0008, 0.003),
        errors="adjacent",
    ),
}


def estimate(table: Table, settings: dict, seed: int) -> dict:
    make = partial(table.model, kalman=table.settings | {"dt": 1 / 250, "debias": 0} | settings)
    truth = make().example | {"pi_v": table.premium}
    free = table.assumed_premium is None
    model = make(priors={"pi_v": "normal(0, 10)"}) if free else make(fixed={"pi_v": table.assumed_premium})
    data, start = sample_and_start(make(), model.priors, truth, table.errors, seed)
    summary = bo.fit(model, data, method="ml", start=start, workers=1, progress=False).summary()
    return {name: [row["estimate"], row["se"]] for name, row in summary.loc[list(model.priors)].iterrows()}


def main(names: list[str], count: int, settings: dict) -> None:
    for name in names:
        table, label = TABLES[name], "_".join(["kalman", name, *(f"{key}_{x:g}" for key, x in settings.items())])
        results = pd.DataFrame(replicate(label, partial(estimate, table, settings), count))
        estimates, errors = (results.map(lambda pair, i=i: pair[i]) for i in (0, 1))
        order = [parameter.name for parameter in table.model.parameters if parameter.name in results]
        columns = {
            "truth": pd.Series(table.model().example | {"pi_v": table.premium}),
            "mean": estimates.mean(),
            "published mean": pd.Series(table.means, order),
            "sd": estimates.std(),
            "published sd": pd.Series(table.sds, order),
            "median se": errors.median(),
            "no se": errors.isna().sum(),
        }
        print(f"\nTable {name}: {table.model.__name__}, {table.errors} errors, {count} replications")
        print(pd.DataFrame(columns).loc[order].to_string(float_format="{:.4g}".format), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(TABLES))
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--wing-error", type=float, help="0 gives the paper's error covariance")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(TABLES):
        parser.error(f"no table {unknown.pop()!r}: choose from {', '.join(TABLES)}")
    changed = {} if arguments.wing_error is None else {"wing_error": arguments.wing_error}
    main(arguments.tables or list(TABLES), arguments.replications, changed)
