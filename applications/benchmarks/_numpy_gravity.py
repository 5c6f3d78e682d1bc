"""The design of gravity.py's network by a greedy search in dense NumPy, with nothing of oed."""

import json
import sys
import time

import numpy as np

EDGES = np.linspace(0, 4000, 21), np.linspace(0, 4000, 21), np.linspace(0, 2000, 11)
STD, RANGE, NOISE = 0.15, 1500.0, 0.05


def attraction(station):
    """Return each prism's attraction in mGal for 1 g/cm3, by Nagy's formula."""
    x, y, z = np.ix_(*(edges - at for edges, at in zip(EDGES, station, strict=True)))
    r = np.sqrt(x**2 + y**2 + z**2)
    corners = x * np.log(y + r) + y * np.log(x + r) - z * np.arctan(x * y / (z * r))
    return 6.6743e-3 * np.diff(np.diff(np.diff(corners, axis=0), axis=1), axis=2).ravel()


def matern_covariance():
    x, y, z = ((edges[1:] + edges[:-1]) / 2 for edges in EDGES)
    dx, dy, dz = (np.subtract.outer(axis, axis) ** 2 for axis in (x, y, z))
    squares = dx[:, None, None, :, None, None] + dy[:, None, None, :, None] + dz[:, None, None, :]
    scaled = np.sqrt(12 / RANGE**2 * squares.reshape(len(x) * len(y) * len(z), -1))
    return STD**2 * (1 + scaled) * np.exp(-scaled)


def greedy(rows, covariance, budget):
    """Return the average variance that is left. A step costs two products with a vector."""
    cross = rows @ covariance
    spread = np.einsum("ij,ij->i", cross, rows) + NOISE**2
    worth = np.einsum("ij,ij->i", cross, cross)
    fields, readings = np.zeros((budget, len(covariance))), np.zeros((budget, len(rows)))
    free = np.ones(len(rows), bool)
    for step in range(budget):
        best = np.argmax(np.where(free, worth / spread, -1))
        field = (cross[best] - readings[:, best] @ fields) / np.sqrt(spread[best])
        seen, overlap = rows @ field, cross @ field - readings.T @ (fields @ field)
        worth -= seen * (2 * overlap - seen * (field @ field))
        spread -= seen**2
        fields[step], readings[step], free[best] = field, seen, False
    return STD**2 - np.square(fields).sum() / len(covariance)


if __name__ == "__main__":
    side, budget = map(int, sys.argv[1:])
    axis = (np.arange(side) + 0.5) * 4000 / side
    rows = np.array([attraction((x, y, 2001.0)) for x in axis for y in axis])
    covariance, start = matern_covariance(), time.process_time()
    left = greedy(rows, covariance, budget)
    print(json.dumps({"average_variance": left, "search_seconds": time.process_time() - start}))
