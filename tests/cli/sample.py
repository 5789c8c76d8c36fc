"""A small table, and its matrix as a model should see it."""

from pathlib import Path

import numpy as np
import pandas as pd

rng = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "Size m2": rng.normal(1500, 400, 60).round(2),
        "Rate": rng.normal(size=60).round(3),
        "Town": rng.choice(["Z\xfcrich", "Gen\xe8ve", "Bern, BE"], 60),
    }
)
PRICE = (
    FRAME["Size m2"] / 100 + 3 * FRAME.Rate + 4 * (FRAME.Town == "Z\xfcrich") + rng.normal(size=60)
).round(2)
FRAME["Class"] = np.where(PRICE > 16, "high", "low")
X = pd.get_dummies(FRAME.drop(columns="Class")).to_numpy(float)
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")


def write(name, content):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
