"""Saves figures of a nonlinear system on a mesh that all ranks share. The test compares them."""

import sys

import dolfin as dl
import numpy as np

import oed
from oed.design.bilevel.sample_average import SampleAverageObjective
from oed.fenics import from_hippylib
from oed.fenics.dolfin_darcy import FenicsDarcy
from oed.fenics.layout import FieldLayout
from oed.models import Darcy, FixedHead, Leak, Scenario, Well
from oed.parallel.team import open_team
from tests.support.weak_forms import burgers, unit_square

CELLS = 4


def figures(comm, between):
    model, prior = from_hippylib(*burgers(unit_square(CELLS, comm)))
    sensors = oed.Sensors([*between, [0.13, 0.71], [0.9, 0.4]], 0.01)
    problem = oed.Problem(
        model, prior, sensors, oed.DesignSettings(samples=1, probes=2, hessian="full")
    )
    with open_team(1, group=prior.space.comm) as team:
        found = SampleAverageObjective(problem, 0, team, 0.5, 1e-8).evaluate(
            "", np.full(len(sensors), 0.5)
        )
    field = prior.sample(np.random.default_rng(0))[:, 0]
    return {
        "draw": prior.space.gather(field),
        "readings": model.observe(problem.sensors)(field).readings,
        "variance": prior.space.gather(prior.variance()),
        "trace": prior.trace(),
        "psi": found.psi,
        "gradient": found.gradient,
        "map": prior.space.gather(prior.apply_factor(found.starts[0][:, None])[:, 0]),
        "aquifer": aquifer_readings(comm),
        "held": prior.space.size,
        **whole_arrays(prior.space, dl.FunctionSpace(unit_square(CELLS, comm), "CG", 2)),
    }


def whole_arrays(space, quadratic):
    """Return what the last rank knows of the whole mesh, and the order of quadratic unknowns."""
    layout, whole = FieldLayout(quadratic), space.whole
    cells = np.sort(whole.cells, axis=1)
    arrays = {"points": whole.points, "volumes": whole.volumes, "cells": np.unique(cells, axis=0)}
    first = layout.collect(space.gather_on_first(space.volumes))[0]
    unknowns = np.concatenate(layout.collect(layout.points()))
    return layout.collect(arrays)[-1] | {"on the first": first, "unknowns": unknowns}


def aquifer_readings(comm):
    """Coefficients by cell and by node must reach the right rank, and so must a whole field."""
    mesh = oed.Mesh.box([1, 1], [5, 4])
    darcy = Darcy(
        mesh,
        [FixedHead(2.0, side="left")],
        source=mesh.points[:, 1],
        thickness=1 + mesh.points[:, 0] ** 2,
        leaks=[Leak(3.0, 0.7, line=[[0.1, 0.1], [0.9, 0.8]])],
        scenarios=[Scenario("test", [Well([0.5, 0.5], -2.0)])],
    )
    sensors = darcy.schedule.expand(oed.Sensors.lattice([2, 2], [1, 1], 1.0))
    return FenicsDarcy(darcy, comm).observe(sensors)(np.sin(mesh.points @ [3, 5])).readings


def points_between_partitions(comm):
    """Return a vertex and the middle of an edge, each in the cells of more than one rank."""
    mesh = unit_square(CELLS, comm)
    mesh.init(1)
    points = []
    for entities in (dl.vertices, dl.edges):
        own = {tuple(entity.midpoint().array()[:2]) for entity in entities(mesh)}
        held = [point for part in comm.allgather(own) for point in part]
        points.append(max(point for point in held if held.count(point) > 1))
    return points


if __name__ == "__main__":
    world = dl.MPI.comm_world
    between = points_between_partitions(world)
    found = figures(world, between)
    if world.rank == 0:
        np.savez(sys.argv[1], between=between, **found)
