"""The terms for flow between the cells of a MODFLOW grid."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from oed.core.arrays import Indices, Matrix
from oed.core.errors import InputError
from oed.models.groundwater.modflow import cell_flows
from oed.models.groundwater.modflow.cell_grid import STAGGERED, VERTICAL
from oed.models.groundwater.modflow.cell_state import CellState
from oed.models.groundwater.modflow.description import Entries, GhostNodes
from oed.models.groundwater.modflow.xt3d import xt3d_faces
from oed.models.groundwater.terms import Nodal, Stencil, Term, incidence


def link_terms(state: CellState, barriers: Sequence[Entries]) -> list[Term]:
    """Return a term for each group of faces that share a formula."""
    grid, flow = state.grid, state.flow
    faces, barrier = grid.faces, _barriers(state, barriers)
    vertical, moving = faces.kind == VERTICAL, flow.convertible[faces.cells].any(axis=1)
    ghosts = flow.ghosts
    if flow.xt3d:
        k, ghosts = xt3d_faces(grid, flow)
    else:
        k = np.where(vertical[:, None], flow.kv[faces.cells], _along_faces(state))
    ghost_faces = np.empty(0) if ghosts is None else _faces_of(state, ghosts.cells, "ghost node")
    conducts = (k > 0).all(axis=1)
    if flow.leakance is not None:
        conducts &= ~vertical | (flow.leakance[faces.cells[:, 0]] > 0)
    means = np.array(flow.mean)[grid.layer[faces.cells[:, 0]] - 1]
    groups: list[Any] = [
        (vertical & (moving == is_moving), _vertical, is_moving, "") for is_moving in (0, 1)
    ]
    groups += [
        (
            (faces.kind == kind) & (moving == is_moving) & (means == mean),
            _horizontal,
            is_moving,
            mean,
        )
        for kind in np.unique(faces.kind[~vertical])
        for is_moving in (0, 1)
        for mean in sorted(set(flow.mean))
    ]
    terms = []
    for chosen, build, is_moving, mean in groups:
        if len(own := np.flatnonzero(chosen & conducts)):
            one, other = faces.cells[own].T.copy()
            name = "kv" if build is _vertical else "k"
            inputs = {"one_k": state.map_to(name, one), "other_k": state.map_to(name, other)}
            stencil = Stencil(
                incidence(state.size, one, other), {"one": one, "other": other}, inputs
            )
            walls = barrier[own] if (barrier[own] != (1, 0)).any() else None
            formula, prepare, data = build(state, own, bool(is_moving), mean)
            data |= {"k": k[own], "width": faces.width[own], "barrier": walls}
            is_linear = not any(isinstance(datum, Nodal) for datum in data.values())
            terms.append(Term("aquifer", formula, stencil, data, is_linear, prepare=prepare))
            if ghosts is not None and len(rows := np.flatnonzero(np.isin(ghost_faces, own))):
                entries = terms[-1].take(np.searchsorted(own, ghost_faces[rows]))
                terms.append(_ghost_term(state, entries, ghosts, rows))
    return terms


def _ghost_term(state: CellState, links: Term, ghosts: GhostNodes, rows: Indices) -> Term:
    """Return what some ghost nodes add, given a term with the link of each."""
    heads = {**links.stencil.heads, "beside": ghosts.beside[rows]}
    is_first = ghosts.cells[rows, 0] == heads["one"]
    shares = ghosts.shares[rows, None] * np.column_stack([1.0 * is_first, is_first - 1.0])
    wet = Nodal(state.wet, "beside") if state.can_dry else 1.0
    return replace(
        links,
        formula=partial(cell_flows.ghost_link, links.formula),
        stencil=replace(links.stencil, heads=heads),
        data={**links.data, "shares": shares, "beside_wet": wet},
        is_linear=links.is_linear and not state.can_dry,
    )


_Parts = tuple[Callable[..., Any], Callable[..., Any], dict[str, Any]]


def _horizontal(state: CellState, own: Indices, is_moving: bool, mean: str) -> _Parts:
    grid, flow, cells = state.grid, state.flow, state.grid.faces.cells[own]
    thickness, window = (grid.thickness * flow.fullness)[cells], None
    if grid.faces.kind[own[0]] == STAGGERED:
        sill = grid.bottom[cells].max(axis=1)
        height = np.maximum(grid.top[cells].min(axis=1) - sill, 0)
        window = np.column_stack([sill[:, None] - grid.bottom[cells], height])
    data: dict[str, Any] = {
        "mean": mean,
        "lengths": grid.faces.lengths[own],
        "thickness": thickness,
    }
    if is_moving and flow.formulation == "standard":
        data |= {**_both(state.saturation), "window": window}
        return cell_flows.standard_link, cell_flows.conductivities, data
    if window is not None:
        data["thickness"] = np.clip(thickness - window[:, :2], 0, window[:, 2:])
    if not is_moving:
        return cell_flows.steady_link, cell_flows.full_conductance, data
    if flow.formulation == "nwt":
        data |= {**_both(state.saturated_thickness), "thickness": np.ones_like(thickness)}
    else:
        data |= _both(state.saturation)
    return cell_flows.upstream_link, cell_flows.full_conductance, data


def _vertical(state: CellState, own: Indices, is_moving: bool, _: str) -> _Parts:
    grid, flow, cells = state.grid, state.flow, state.grid.faces.cells[own]
    bed = np.zeros(len(own)) if flow.bed_resistance is None else flow.bed_resistance[cells[:, 0]]
    halves = (grid.thickness * flow.fullness)[cells] / 2
    if flow.leakance is not None:
        halves = np.repeat(0.5 / flow.leakance[cells[:, :1]], 2, axis=1)
    elif flow.bed_resistance is None:
        # MODFLOW 6 leaves out a lower cell that THICKSTRT has made partly full.
        halves[flow.fullness[cells[:, 1]] < 1, 1] = 0.0
    data: dict[str, Any] = {"halves": halves, "bed": bed}
    formula: Callable[..., Any] = cell_flows.steady_link
    if is_moving and (flow.variable_cv or flow.perched):
        level = grid.bottom[cells[:, 0]] if flow.bed_resistance is None else grid.top[cells[:, 1]]
        data |= {"variable": flow.variable_cv, "dewatered": flow.dewatered}
        data |= {**_both(state.saturation), "perch": level if flow.perched else None}
        formula = cell_flows.draining_link
    elif is_moving and state.can_dry:
        data |= {"wet": Nodal(state.wet, "one"), "other_wet": Nodal(state.wet, "other")}
    return formula, cell_flows.vertical_conductance, data


def _both(function: Callable[..., Any]) -> dict[str, Any]:
    return {"full": Nodal(function, "one"), "other_full": Nodal(function, "other")}


def _along_faces(state: CellState) -> Matrix:
    """Return the conductivity of the two cells of each face, in the direction of its normal."""
    flow, faces = state.flow, state.grid.faces
    along, across = flow.k[faces.cells], flow.k22[faces.cells]
    turn = faces.angle[:, None] - flow.angle[faces.cells]
    weighted = np.cos(turn) ** 2 * across + np.sin(turn) ** 2 * along
    return np.divide(along * across, weighted, out=np.zeros_like(along), where=weighted > 0)


def _barriers(state: CellState, lists: Sequence[Entries]) -> Matrix:
    """Return each face's factor, from negative characteristics, and resistance for unit height."""
    faces = state.grid.faces
    result = np.tile([1.0, 0.0], (len(faces.cells), 1))
    for entries in lists:
        active = (entries.cells >= 0).all(axis=1)
        face = _faces_of(state, entries.cells[active], "barrier")
        given = entries.values["characteristic"][active]
        solid = given > 0
        np.add.at(result[:, 1], face[solid], 1 / (given * faces.width[face])[solid])
        # With XT3D, MODFLOW takes such a factor as the share that is stopped.
        factors = -given[~solid]
        stops = state.flow.xt3d & (factors > 0)
        np.multiply.at(result[:, 0], face[~solid], np.where(stops, 1 - factors, factors))
    return result


def _faces_of(state: CellState, pairs: Indices, what: str) -> Indices:
    """Return the face between each pair of cells."""
    grid = state.grid
    keys, wanted = (np.sort(own, axis=1) @ [len(grid), 1] for own in (grid.faces.cells, pairs))
    order = np.argsort(keys)
    face = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
    for one, other in pairs[keys[face] != wanted][:1]:
        raise InputError(
            f"A {what} lies between {grid.label(one)} and {grid.label(other)}, which share no "
            "face. Check the file that lists it."
        )
    return face
