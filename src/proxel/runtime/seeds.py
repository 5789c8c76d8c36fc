"""Random numbers from whatever a user passes as `random_state`."""

import numpy as np

from proxel.arrays import Seed
from proxel.checks import check_seed


def generator(random_state: Seed) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31))
    return np.random.default_rng(check_seed(random_state) or 0)
