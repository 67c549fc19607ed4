"""Write the made-up files that the manual's examples read: ``python examples/make.py``."""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER, GENERATOR = Path(__file__).parent, np.random.default_rng(0)
STEPS = np.arange(120)
MONTHS = pd.period_range("2015-01", periods=120, freq="M", name="month")
SEASON = np.array([-9, -11, -3, 0, 3, 5, 4, 2, -1, 0, 3, 7])[STEPS % 12]


def sales() -> pd.DataFrame:
    """Return revenue that grows with a season, falls in April 2020, and then grows faster."""
    level = 200 + 0.8 * STEPS + (STEPS >= 63) * (0.7 * (STEPS - 63) - 45)
    return pd.DataFrame({"revenue": level + 2 * SEASON + GENERATOR.normal(0, 5, 120)}, MONTHS)


def stores() -> pd.DataFrame:
    """Return three stores' sales. From January 2021 those of the west store answer more to its price."""
    tables = []
    for store in "east", "north", "west":
        price = GENERATOR.normal(10, 1, 120)
        effect = np.where((STEPS >= 72) & (store == "west"), -7, -4)
        units = 150 + effect * price + GENERATOR.normal(0, 4, 120)
        tables.append(pd.DataFrame({"store": store, "price": price, "units": units}, MONTHS))
    return pd.concat(tables)


def sensors() -> pd.DataFrame:
    """Return four sensors' readings. Two shift on day 100, and one gets noisier on day 200."""
    days, values = np.arange(300), GENERATOR.standard_normal((300, 4))
    values[:, :2] += 2 * (days >= 100)[:, None]
    values[:, 3] *= 1 + 2 * (days >= 200)
    return pd.DataFrame(
        values, pd.date_range("2024-01-01", periods=300, name="day"), ["inlet", "outlet", "motor", "fan"]
    )


def cases() -> pd.DataFrame:
    """Return daily counts that grow by 4% a day until 1 May 2024, and then fall by 3% a day."""
    days = np.arange(140)
    counts = GENERATOR.negative_binomial(40, 40 / (40 + 8 * np.exp(0.04 * days - 0.07 * np.maximum(days - 61, 0))))
    return pd.DataFrame({"cases": counts}, pd.date_range("2024-03-01", periods=140, name="day"))


for table in sales, stores, sensors, cases:
    table().to_csv(FOLDER / f"{table.__name__}.csv", float_format="%.2f")
