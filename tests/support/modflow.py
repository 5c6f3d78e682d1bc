"""Seeded random MODFLOW models, written by flopy and solved by MODFLOW 6 itself."""

import shutil
import subprocess
import warnings

import numpy as np
import pytest

LAYERS, ROWS, COLUMNS = 3, 6, 7
PERIODS = [(1.0, 1, 1.0), (40.0, 3, 1.4), (25.0, 2, 1.0)]
ORIGIN = {"xorigin": 5000.0, "yorigin": 20000.0, "angrot": 25.0}
SOLVER = {
    "complexity": "moderate",
    "outer_dvclose": 1e-9,
    "inner_dvclose": 1e-11,
    "outer_maximum": 2000,
    "inner_maximum": 300,
    "linear_acceleration": "bicgstab",
}


def run_program(name, folder, *words):
    if shutil.which(name) is None:
        pytest.skip(f"{name} is not on PATH: run scripts/install-modflow.sh")
    done = subprocess.run([name, *words], cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout[-1500:]


def solved_heads(folder, name="m.hds"):
    """Run MODFLOW 6, and return each step's heads as a row, with NaN in dry and inactive cells."""
    import flopy

    run_program("mf6", folder)
    with flopy.utils.HeadFile(folder / name) as saved:
        heads = np.array([saved.get_data(totim=time).ravel() for time in saved.get_times()])
    return np.where(np.abs(heads) < 1e20, heads, np.nan)


def write_random_model(folder, features=(), seed=0, factors=None):
    """Write a model of three layers with the named `features`, and with inputs times `factors`."""
    mf6 = pytest.importorskip("flopy").mf6
    rng, has, shape = np.random.default_rng(seed), set(features), (LAYERS, ROWS, COLUMNS)
    factor = {"k": 1, "kv": 1, "recharge": 1, "conductance": 1, "storage": 1, "pumping": 1}
    factor |= factors or {}
    simulation = mf6.MFSimulation(sim_ws=str(folder), verbosity_level=0)
    periods = PERIODS[:1] if "steady" in has else PERIODS
    tdis = mf6.ModflowTdis(simulation, nper=len(periods), perioddata=periods, time_units="days")
    if "ats" in has:
        tdis.ats.initialize(maxats=1, perioddata=[(1, 3.0, 1.0, 15.0, 2.0, 5.0)], filename="m.ats")
    mf6.ModflowIms(simulation, **SOLVER)
    newton = "newton" if "newton" in has else None
    model = mf6.ModflowGwf(simulation, modelname="m", newtonoptions=newton, save_flows=True)
    bottoms = np.array([17.0, 8.0, -5.0])[:, None, None] + rng.uniform(-1, 1, shape)
    if "dry" in has:
        bottoms[0, 1:5:3, 2:5] += 6.5
        bottoms[0, 2, 2:5] += 6.5
    domain = np.ones(shape, dtype=int)
    domain[:, 5, 6], domain[1, 4, 2], domain[0, 5, 5] = 0, -1, 0
    cell, spread = _add_grid(mf6, model, has, rng, bottoms, domain)
    mf6.ModflowGwfic(model, strt=26.0)
    k, kv = np.exp(rng.normal(1.5, 0.6, shape)), np.exp(rng.normal(-2, 0.6, shape))
    if "aquitard" in has:  # Water stays perched on it while layer 2 is drawn down.
        kv[0] *= 0.005
    kinds = np.zeros(shape, dtype=int)
    kinds[: 0 if "confined" in has else 2] = 1
    options = {"icelltype": spread(kinds), "perched": "perched" in has}
    if "thickstrt" in has:
        options |= {"icelltype": spread(-kinds), "thickstrt": True}
    if "anisotropy" in has:
        options |= {"k22": 0.3, "k22overk": True, "angle1": spread(rng.uniform(0, 90, shape))}
    if "rewet" in has:
        options |= {"rewet_record": [("WETFCT", 0.5, "IWETIT", 1, "IHDWET", 0)], "wetdry": -0.01}
    if has & {"variablecv", "dewatered"}:
        options["cvoptions"] = ["dewatered"] if "dewatered" in has else [" "]
    for mean in has & {"logarithmic", "amt-lmk", "amt-hmk"}:
        options["alternative_cell_averaging"] = mean
    if "xt3d" in has:
        options["xt3doptions"] = [()]
    if "gnc" in has:
        ghosts = [
            (
                cell(layer, 2, n),
                cell(layer, 2, n + step),
                cell(layer, 1, n),
                cell(layer, 3, n),
                0.3,
                0.1,
            )
            for layer in range(LAYERS)
            for n, step in ((1, 1), (3, -1), (3, 1), (5, -1))
        ]
        mf6.ModflowGwfgnc(model, numgnc=len(ghosts), numalphaj=2, gncdata=ghosts)
    mf6.ModflowGwfnpf(model, k=spread(k * factor["k"]), k33=spread(kv * factor["kv"]), **options)
    mf6.ModflowGwfsto(
        model,
        iconvert=spread(kinds),
        ss=2e-4 * factor["storage"],
        sy=0.1 * factor["storage"],
        ss_confined_only="confined-storage" in has,
        steady_state={0: True},
        transient={} if "steady" in has else {1: True},
    )
    _add_lists(mf6, model, has, cell, factor)
    if "streams" in has:
        _add_streams(mf6, model, has, cell, factor["conductance"])
    if "lake" in has:
        _add_lake(mf6, model, has, cell, factor["conductance"])
    if "maw" in has:
        _add_wells(mf6, model, has, cell)
    if "uzf" in has:
        _add_unsaturated_zone(mf6, model, cell)
    if "movers" in has:
        movers = [("drn", 0, "sfr", 1, "factor", 0.6), ("sfr", 2, "lak", 0, "upto", 150.0)]
        movers += [("sfr", 2, "sfr", 5, "factor", 0.2), ("lak", 0, "sfr", 3, "excess", 20.0)]
        movers += [("uzf", 2, "sfr", 0, "factor", 0.5)] * ("uzf" in has)
        movers += [("drn", 1, "uzf", 0, "factor", 0.3)] * ("uzf" in has)
        movers += [("riv", 1, "sfr", 0, "factor", 0.5), ("ghb", 0, "lak", 0, "upto", 5.0)]
        names = [("drn",), ("sfr",), ("lak",), ("riv",), ("ghb",)] + [("uzf",)] * ("uzf" in has)
        mf6.ModflowGwfmvr(
            model,
            maxmvr=len(movers),
            maxpackages=len(names),
            packages=names,
            perioddata={0: movers, 2: movers[1:]},
        )
    saved = [("head", "all"), ("budget", "all")]
    mf6.ModflowGwfoc(model, head_filerecord="m.hds", budget_filerecord="m.cbc", saverecord=saved)
    if "transport" in has:
        _add_transport(mf6, simulation, model)
    simulation.write_simulation(silent=True)
    return folder / "mfsim.nam"


def _add_grid(mf6, model, has, rng, bottoms, domain):
    """Return functions that give a cell's id, and an array's shape, for this kind of grid."""
    from flopy.utils.gridutil import get_disu_kwargs, get_disv_kwargs

    widths, heights = rng.uniform(60, 140, COLUMNS), rng.uniform(60, 140, ROWS)
    if "disu" in has:
        keys = get_disu_kwargs(
            LAYERS, ROWS, COLUMNS, widths, heights, 30.0, [17.0, 8.0, -5.0], True
        )
        keys |= {
            "bot": bottoms.ravel(),
            "top": np.r_[np.full(ROWS * COLUMNS, 30.0), bottoms[:-1].ravel()],
        }
        keys["ihc"] = 2 * (np.array(keys["ihc"]) > 0)
        mf6.ModflowGwfdisu(model, **keys, idomain=np.abs(domain).ravel(), **ORIGIN)
        return lambda *place: (np.ravel_multi_index(place, domain.shape),), np.ravel
    if "disv" in has:
        keys = get_disv_kwargs(LAYERS, ROWS, COLUMNS, widths, heights, 30.0, bottoms)
        keys["vertices"] = [(n, *(xy + rng.uniform(-12, 12, 2))) for n, *xy in keys["vertices"]]
        keys["botm"] = bottoms.reshape(LAYERS, -1)
        mf6.ModflowGwfdisv(model, **keys, idomain=domain.reshape(LAYERS, -1), **ORIGIN)
        return lambda layer, row, column: (layer, row * COLUMNS + column), lambda a: a.reshape(
            LAYERS, -1
        )
    keys = {"nlay": LAYERS, "nrow": ROWS, "ncol": COLUMNS, "delr": widths, "delc": heights}
    mf6.ModflowGwfdis(
        model, **keys, top=30.0, botm=bottoms, idomain=domain, length_units="meters", **ORIGIN
    )
    return lambda *place: place, lambda array: array


def _add_transport(mf6, simulation, flow):
    model = mf6.ModflowGwt(simulation, modelname="t")
    keys = ("nlay", "nrow", "ncol", "delr", "delc", "top", "botm", "idomain")
    mf6.ModflowGwtdis(model, **{key: getattr(flow.dis, key).get_data() for key in keys})
    mf6.ModflowGwtic(model, strt=1.0)
    mf6.ModflowGwtmst(model, porosity=0.2)
    mf6.ModflowGwtadv(model)
    mf6.ModflowGwtssm(model)
    mf6.ModflowGwfgwt(simulation, exgtype="GWF6-GWT6", exgmnamea="m", exgmnameb="t")
    solver = mf6.ModflowIms(simulation, linear_acceleration="bicgstab", filename="t.ims")
    simulation.register_ims_package(solver, ["t"])


def _add_lists(mf6, model, has, cell, factor):
    bed, pumped = factor["conductance"], factor["pumping"]
    mf6.ModflowGwfchd(
        model,
        stress_period_data=[(cell(0, row, 0), 23 + 0.1 * row) for row in range(ROWS)],
        pname="chd",
    )
    rate = -900.0 if "drawn-down" in has else -150.0
    wells = {
        0: [(cell(2, 2, 3), rate * pumped)],
        1: [(cell(2, 2, 3), 2 * rate * pumped), (cell(1, 4, 4), -60 * pumped)],
        2: [],
    }
    if "steady" in has:
        wells = {0: wells[0]}
    mf6.ModflowGwfwel(
        model,
        stress_period_data=wells,
        auto_flow_reduce=0.9 if "reduce" in has else None,
        pname="wel",
    )
    river = [
        (cell(0, row, 6), 21.0 - 0.1 * row, 40 * bed, 20.2, f"reach{row // 3}") for row in range(5)
    ]
    mf6.ModflowGwfriv(
        model, stress_period_data=river, boundnames=True, mover="movers" in has, pname="riv"
    )
    drains = [(cell(0, 0, column), 22.0, 30 * bed, 1.5 - column / 2) for column in range(1, 6)]
    soft = {"auxdepthname": "depth"} if "soft-drains" in has else {}
    mf6.ModflowGwfdrn(
        model,
        stress_period_data=drains,
        auxiliary=["depth"],
        mover="movers" in has,
        pname="drn",
        **soft,
    )
    level = "tide" if "series" in has else 21.0
    general = [(cell(2, row, 6), level, 8 * bed, 0.5 + row) for row in range(3)]
    boundary = mf6.ModflowGwfghb(
        model,
        stress_period_data=general,
        auxiliary=["m"],
        auxmultname="m",
        mover="movers" in has,
        pname="ghb",
    )
    if "series" in has:
        rows = [(0.0, 21.0), (9.0, 22.5), (30.0, 19.0), (70.0, 21.5)]
        boundary.ts.initialize(
            filename="tide.ts",
            timeseries=rows,
            time_series_namerecord="tide",
            interpolation_methodrecord="linear",
        )
    columns = [(row, column) for row in range(5) for column in range(COLUMNS)]
    rain = 8e-4 * factor["recharge"]
    if "series" in has:
        recharge = mf6.ModflowGwfrcha(model, recharge="TIMEARRAYSERIES rain", pname="rch")
        arrays = {
            0.0: rain,
            20.0: np.linspace(0, 3 * rain, ROWS * COLUMNS).reshape(ROWS, COLUMNS),
            70.0: rain,
        }
        recharge.tas.initialize(
            filename="rain.tas",
            tas_array=arrays,
            time_series_namerecord="rain",
            interpolation_methodrecord="linear",
        )
    elif "disu" in has:
        mf6.ModflowGwfrch(
            model, stress_period_data=[(cell(0, *place), rain) for place in columns], pname="rch"
        )
    else:
        mf6.ModflowGwfrcha(
            model, recharge={0: rain} if "steady" in has else {0: rain, 2: 3 * rain}, pname="rch"
        )
    curve = [(cell(0, *place), 24.0, 4e-4, 4.0, 0.4, 0.3) for place in columns[::2]]
    mf6.ModflowGwfevt(model, nseg=2, stress_period_data=curve, pname="evt")
    if "barriers" in has:
        walls = [
            (cell(layer, row, 1), cell(layer, row, 2), 0.01) for layer in (0, 2) for row in range(3)
        ]
        walls.append((cell(1, 1, 4), cell(1, 2, 4), -0.3))
        mf6.ModflowGwfhfb(model, stress_period_data={0: walls, 2: walls[2:]})


def _add_streams(mf6, model, has, cell, bed):
    """Five reaches in a line, a branch from the second that runs dry, and a canal."""
    places = [(3, 1), (3, 2), (3, 3), (3, 4), (4, 3), (2, 5), (3, 5)]
    tops, joins = (
        [24.5, 23.0, 21.5, 21.0, 26.0, 22.5, 20.5],
        [[-1], [0, -2, -4], [1, -3], [2, -5, -6], [1], [3], [3]],
    )
    shares = [1, 1, 0.98, 1, 0.02, 0, 1]
    reaches = [
        (
            n,
            cell(0, *places[n]),
            100.0,
            2.0,
            1e-3,
            tops[n],
            0.5,
            0.1 * bed,
            0.03,
            len(joins[n]),
            shares[n],
            int(n == 3),
        )
        for n in range(7)
    ]
    settings = {
        0: [
            (0, "inflow", 400.0),
            (1, "runoff", 30.0),
            (2, "rainfall", 0.01),
            (3, "diversion", 0, 120.0),
        ]
    }
    if "steady" not in has:
        settings[2] = [(0, "inflow", 90.0), (3, "evaporation", 0.02)]
    sections = {}
    if "cross-sections" in has:
        sections["crosssections"] = [(n, "channel.tab") for n in range(4)]
        points = [(0.0, 0.5), (0.3, 0.0), (0.6, 0.02), (1.0, 0.5)]
        mf6.ModflowUtlsfrtab(model, nrow=4, ncol=2, table=points, filename="channel.tab")
    mf6.ModflowGwfsfr(
        model,
        nreaches=7,
        packagedata=reaches,
        connectiondata=[(n, *joined) for n, joined in enumerate(joins)],
        diversions=[(3, 0, 5, "upto")],
        perioddata=settings,
        time_conversion=86400.0,
        maximum_depth_change=1e-10,
        mover="movers" in has,
        pname="sfr",
        **sections,
    )


def _add_lake(mf6, model, has, cell, bed):
    """A lake on the inactive corner of layer 1, which lies on layer 2."""
    beds = [(0, 0, cell(1, 5, 5), "vertical", 0.01 * bed, 0, 0, 0, 0)]
    beds += [(0, 1, cell(0, 5, 4), "horizontal", 0.05 * bed, 0, 0, 50.0, 100.0)]
    beds += [(0, 2, cell(0, 4, 5), "horizontal", 0.05 * bed, 19.0, 28.0, 50.0, 100.0)]
    settings = {0: [(0, "rainfall", 3e-3), (0, "evaporation", 1e-3), (0, "runoff", 160.0)]}
    if "inactive-lake" in has:
        settings[2] = [(0, "status", "inactive")]
    mf6.ModflowGwflak(
        model,
        nlakes=1,
        noutlets=1,
        packagedata=[(0, 22.5, 3)],
        connectiondata=beds,
        outlets=[(0, 0, -1, "weir" if "newton" in has else "manning", 22.4, 0.05, 0.03, 1e-3)],
        perioddata=settings,
        time_conversion=86400.0,
        surfdep=0.2,
        maximum_stage_change=1e-10,
        mover="movers" in has,
        pname="lak",
    )


def _add_unsaturated_zone(mf6, model, cell):
    """Three cells, which reject some of their rain. A mover takes that to the stream."""
    cells = [(n, cell(0, 1, n + 2), 1, -1, 0.1, 0.02, 0.05, 0.3, 0.1, 4.0) for n in range(3)]
    rain = {0: [(n, 0.01 * (n + 1), 1e-3, 9.0, 0.06, 0, 0, 0) for n in range(3)]}
    keys = {"simulate_et": True, "linear_gwet": True, "mover": True, "pname": "uzf"}
    mf6.ModflowGwfuzf(model, nuzfcells=3, packagedata=cells, perioddata=rain, **keys)


def _add_wells(mf6, model, has, cell):
    equations = ["thiem", "cumulative", "mean", "specified"]
    screens = [
        (n, layer, cell(layer, 1, n + 1), 25.0, 0.0, 0.5, 0.4)
        for n in range(4)
        for layer in range(3)
    ]
    settings = {0: [(n, "rate", -40.0) for n in range(4)]}
    settings[1] = [
        (0, "status", "inactive"),
        (1, "status", "constant"),
        (1, "well_head", 20.0),
        (2, "rate_scaling", 10.0, 14.0),
    ]
    if "head-limit" in has:
        settings[0].append((3, "head_limit", 15.0))
    wells = [(n, 0.15, -6.0, 24.0, equation, 3) for n, equation in enumerate(equations)]
    mf6.ModflowGwfmaw(
        model,
        nmawwells=4,
        packagedata=wells,
        connectiondata=screens,
        perioddata=settings,
        pname="maw",
    )


def write_older_model(folder, seed, bcf=False, top=30.0):
    """Write a MODFLOW-2005 model. With an odd seed its vertical conductance is constant."""
    old = pytest.importorskip("flopy").modflow
    rng, shape = np.random.default_rng(seed), (LAYERS, ROWS, COLUMNS)
    with warnings.catch_warnings(action="ignore"):  # flopy looks for the program.
        model = old.Modflow("old", model_ws=str(folder))
    lengths, steps, growths = map(list, zip(*PERIODS, strict=True))
    bottoms = np.array([17.0, 8.0, -5.0])[:, None, None] + rng.uniform(-1, 1, shape)
    sizes = {"delr": rng.uniform(60, 140, COLUMNS), "delc": rng.uniform(60, 140, ROWS)}
    timing = {"perlen": lengths, "nstp": steps, "tsmult": growths, "steady": [True, False, False]}
    old.ModflowDis(model, *shape, 3, top=top, botm=bottoms, **sizes, **timing)
    bound = np.ones(shape, dtype=int)
    bound[0, :, 0], bound[2, 5, 5] = -1, 0
    old.ModflowBas(model, ibound=bound, strt=23.0)
    k = np.exp(rng.normal(1.5, 0.6, shape))
    ratios = {"chani": 0.5, "vka": 30.0, "layvka": 1}
    if bcf:
        given = {"hy": k, "tran": 10 * k, "vcont": 0.02, "sf1": [0.1, 2e-3, 2e-3], "sf2": 0.1}
        old.ModflowBcf(model, laycon=[1, 3, 0], intercellt=2, trpy=0.5, **given)
    else:
        given = {"hk": k, "ss": 2e-4, "sy": 0.1, "constantcv": seed % 2}
        old.ModflowLpf(model, laytyp=[1, 1, 0], **given, **ratios)
    old.ModflowWel(model, stress_period_data={0: [(2, 2, 3, -150.0)], 1: [(1, 2, 3, -300.0)]})
    old.ModflowRiv(model, stress_period_data=[(0, row, 6, 21.0, 40.0, 20.2) for row in range(5)])
    old.ModflowDrn(model, stress_period_data=[(0, 0, 2, 22.0, 30.0)])
    old.ModflowGhb(model, stress_period_data=[(2, 1, 6, 21.0, 8.0)])
    old.ModflowRch(model, rech={0: 8e-4, 2: 2e-3})
    old.ModflowEvt(model, nevtop=1, surf=24.0, evtr=4e-4, exdp=4.0)
    old.ModflowHfb(model, nphfb=0, nhfbnp=1, hfb_data=[(0, 1, 1, 1, 2, 0.01)])
    old.ModflowPcg(model, mxiter=500, iter1=200, hclose=1e-8, rclose=1e-6)
    old.ModflowOc(model, stress_period_data={(2, 1): ["save head"]})
    model.write_input()
    return folder / "old.nam"
