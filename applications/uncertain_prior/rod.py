"""The diffusion problem of Sraj, Le Maître, Knio and Hoteit, and its priors."""

from functools import partial

import numpy as np

import oed
from oed.models import FixedHead, TransientDarcy
from oed.priors import GaussianProcess, InverseGamma, UncertainPrior, Uniform

MODES = 15
NOISE = 0.1
TIMES = np.linspace(0, 0.05, 14)[1:]
SENSORS = oed.Sensors(np.linspace(0, 1, 21)[1:-1], NOISE)
MESH = oed.Mesh.box([1.0], [100])

# A Gaussian kernel's range is twice its length scale l, which is uniform from 0.1 to 1.
RANGE_PER_LENGTH = 2.0
RANGES = Uniform(0.2, 2.0)

member = partial(GaussianProcess, MESH.space, kernel="gaussian", features=40)


def diffusion(mesh: oed.Mesh = MESH, steps: int = 4) -> TransientDarcy:
    ends = [FixedHead(-1.0, side="left"), FixedHead(1.0, side="right")]
    return TransientDarcy(mesh, ends, times=TIMES, floor=0.1, steps=steps)


def uncertain_length() -> oed.Problem:
    return oed.Problem(diffusion(), UncertainPrior(member, RANGES, np.sqrt(0.5)), SENSORS)


def uncertain_length_and_variance() -> oed.Problem:
    prior = UncertainPrior(member, RANGES, variance=InverseGamma(mean=0.5, variance=0.25))
    return oed.Problem(diffusion(), prior, SENSORS)


def fixed_covariance() -> oed.Problem:
    return oed.Problem(diffusion(), member(range=RANGE_PER_LENGTH * 0.5, std=np.sqrt(0.5)), SENSORS)
