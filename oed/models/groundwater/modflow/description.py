"""What a MODFLOW model says, whichever version's files it came from.

Arrays have a value for each active cell. Whatever may change with time is a list with an item for
each time step, in which steps that are alike share one object.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from oed.core.arrays import Indices, Mask, Matrix, Vector
from oed.models.groundwater.modflow.cell_grid import CellGrid

Mean: TypeAlias = Literal["harmonic", "logarithmic", "amt-lmk", "amt-hmk"]
Rule: TypeAlias = Literal["fraction", "factor", "excess", "threshold", "upto"]


@dataclass(frozen=True, eq=False)
class StepTimes:
    """For each time step: when it ends, its stress period from 0, and whether it is steady."""

    ends: Vector
    period: Indices
    steady: Mask

    def __len__(self) -> int:
        return len(self.ends)

    @property
    def starts(self) -> Vector:
        return np.r_[0.0, self.ends[:-1]]

    @property
    def period_ends(self) -> Indices:
        """The last step of each stress period."""
        return np.flatnonzero(np.diff(self.period, append=-1))


@dataclass(frozen=True, eq=False)
class Rewetting:
    """When a dry cell turns wet again: MODFLOW's WETDRY, WETFCT, IWETIT and IHDWET."""

    threshold: Vector
    factor: float
    interval: int
    from_threshold: bool


@dataclass(frozen=True, eq=False)
class GhostNodes:
    """Heads that are interpolated to where a line through a face's centre would find them.

    In the flow between each pair of `cells`, the first one's head moves by a share of the way to
    that of the cell `beside` it.
    """

    cells: Indices
    beside: Indices
    shares: Vector


@dataclass(frozen=True, eq=False)
class FlowProperties:
    """The packages NPF, LPF, UPW or BCF.

    Attributes:
        k, k22, kv: The conductivities along the main axis, across it, and downwards.
        angle: Of the main axis, in radians from the grid's x axis.
        convertible: Whether a cell's saturated thickness follows its head.
        fullness: The share of any other cell that conducts, which is 1 but for THICKSTRT.
        mean: How each cell's horizontal conductances are averaged with its neighbours'.
        formulation: "standard", in which cells go dry; or upstream weighting, as in "newton" of
            MODFLOW 6 or as in "nwt".
        rounding: The share of a cell's thickness over which saturation's corners are rounded.
        variable_cv, dewatered, perched: MODFLOW 6's options for vertical flow.
        bed_resistance: Thickness over conductivity of any confining bed under each cell. It is
            None for MODFLOW 6, which has no such beds, and other rules for vertical flow.
        ghosts: Those of the package GNC. With `xt3d` they follow from the grid instead.
        leakance: BCF's vertical conductance under each cell, for unit area. `kv` is then 1.
        topless: The convertible cells whose saturated thickness grows beyond their top.
    """

    k: Vector
    k22: Vector
    kv: Vector
    angle: Vector
    convertible: Mask
    fullness: Vector
    mean: Sequence[Mean]
    formulation: Literal["standard", "newton", "nwt"] = "standard"
    rounding: float = 0.0
    variable_cv: bool = False
    dewatered: bool = False
    perched: bool = False
    bed_resistance: Vector | None = None
    rewetting: Rewetting | None = None
    xt3d: bool = False
    ghosts: GhostNodes | None = None
    leakance: Vector | None = None
    topless: Mask | None = None


@dataclass(frozen=True, eq=False)
class StorageProperties:
    """The storativity of each full cell, and its specific yield where it is convertible.

    Attributes:
        elastic: How a partly full cell's storativity acts: over its "saturated" part, as in
            MODFLOW 6; only when "confined", as in MODFLOW-2005; or as in "nwt".
    """

    storativity: Vector
    specific_yield: Vector
    convertible: Mask
    elastic: Literal["saturated", "confined", "nwt"] = "saturated"


@dataclass(frozen=True, eq=False)
class Entries:
    """A package's list during one time step.

    Attributes:
        cells: Each entry's cell, or -1 for none. A barrier has two.
        values: Arrays with a row for each entry.
        names: Each entry's boundname in lower case, if the package has them.
    """

    cells: Indices
    values: Mapping[str, Matrix]
    names: Sequence[str] | None = None


@dataclass(frozen=True, eq=False)
class Package:
    """A boundary package, with the `values` that its kind needs.

    | kind | values |
    |---|---|
    | chd | head |
    | wel | rate; ramp, the saturated thickness under which pumping is cut back, or 0 |
    | ghb, riv | stage, conductance; for a river, bottom |
    | drn | stage, conductance; depth, over which its conductance grows |
    | rch | rate, for each unit of area |
    | evt | surface, rate; depths and shares, the corners of the curve, shape (entries, corners) |
    | hfb | characteristic |

    Attributes:
        sinks: Whether recharge or evapotranspiration moves down from a dry cell.
        cubic: Whether a drain's conductance grows by MODFLOW 6's cubic, and not linearly.
        stands_for: The kind of the package whose computed flows these are, if any.
    """

    kind: str
    name: str
    steps: Sequence[Entries]
    sinks: bool = False
    cubic: bool = False
    stands_for: str = ""


@dataclass(frozen=True)
class Transfer:
    """A diversion or a mover, which takes from what one feature gives off.

    Attributes:
        source, target: A package's name and an index in it. From a lake package, of an outlet.
            With no target, the water leaves for a package that is not solved.
    """

    source: tuple[str, int]
    target: tuple[str, int] | None
    rule: Rule
    value: float
    is_diversion: bool = False


@dataclass(frozen=True, eq=False)
class StreamPackage:
    """The reaches of an SFR package, which are wide rectangular channels.

    The values of its `steps` are: top and bottom, of the bed; conductance; capacity, the flow at a
    depth of 1 by Manning's formula; depth, if that is given, or else NaN; inflow; lateral, the sum
    of runoff, rain and evaporation; active; and share, each reach's claim on what comes down.

    Attributes:
        links: Pairs of a reach and one that it flows into, shape (links, 2).
    """

    name: str
    links: Indices
    steps: Sequence[Entries]


@dataclass(frozen=True, eq=False)
class LakePackage:
    """Bodies of water that each have one level: the lakes of LAK, or the wells of MAW.

    Attributes:
        beds: The connections to cells, with the values: lake; vertical; top and bottom; area;
            length, from the bed to the cell's centre; and resistance, one over the leakance.
        tables: For any lake that has one, its rows of stage, volume and surface area.
        steps: For each lake: stage, if that is held, or else NaN; inflow, less any withdrawal;
            rain, less the evaporation; active; and intake and ramp, the level and the span above
            it over which the inflow is scaled, or a span of 0.
        outlets: For each outlet, the values: lake; into, another lake or -1; invert; and the
            coefficient and power of the depth that give its flow.
        falls_freely: Whether a level under a connection's bottom counts as that bottom.
    """

    name: str
    initial: Vector
    beds: Entries
    tables: Mapping[int, Matrix]
    steps: Sequence[Entries]
    outlets: Sequence[Entries]
    kind: Literal["lak", "maw"] = "lak"
    falls_freely: bool = True


@dataclass(frozen=True, eq=False)
class ModflowInput:
    """One groundwater flow model.

    Attributes:
        transfers: For each time step, the diversions and then the movers, in their order.
        remarks: What a user should know of how the model was taken.
    """

    grid: CellGrid
    times: StepTimes
    flow: FlowProperties
    storage: StorageProperties | None
    initial: Vector
    packages: Sequence[Package]
    streams: Sequence[StreamPackage] = ()
    lakes: Sequence[LakePackage] = ()
    transfers: Sequence[Sequence[Transfer]] | None = None
    length_unit: str = ""
    time_unit: str = ""
    remarks: list[str] = field(default_factory=list)
