"""What the studies of standard errors report."""

import pandas as pd

NINETY = 1.645  # standard errors on each side


def coverage_table(fits: list[dict], truth: dict) -> pd.DataFrame:
    """Each fit has its `estimate` and its `se` by name. One without a standard error counts as a miss."""
    values, errors = (pd.DataFrame([fit[name] for fit in fits]).astype(float) for name in ("estimate", "se"))
    true = pd.Series(truth)[values.columns]
    columns = {
        "truth": true,
        "mean": values.mean(),
        "sd": values.std(),
        "median se": errors.median(),
        "no se": errors.isna().sum(),
        "coverage": (abs(values - true) < NINETY * errors).mean(),
    }
    return pd.DataFrame(columns)
