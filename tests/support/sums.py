"""Terms whose sum depends on the order in which they are added."""

import numpy as np

COUNTS = 1, 2, 3, 13, 29


def uneven_terms(item):
    rng = np.random.default_rng(item)
    return [rng.standard_normal(shape) * 10 ** rng.uniform(0, 8) for shape in [(), 1, (4, 5)]]


def added_one_by_one(count):
    terms = zip(*map(uneven_terms, range(count)), strict=True)
    return [np.add.accumulate(same)[-1].tolist() for same in terms]
