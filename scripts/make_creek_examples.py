"""Write the data of the packaged examples `well-field` and `modflow-model`. It needs `mf6` on PATH.

Both show one made-up valley of 5 by 3.6 km: sand and gravel along a creek, recharged from above,
with two supply wells and a lake at its lower end. Units are metres and days.
"""

import shutil
import tempfile
from pathlib import Path

import flopy
import numpy as np
import pandas as pd

import oed

EXAMPLES = Path(oed.__file__).parent / "examples"
CELL, COLUMNS, ROWS = 200.0, 25, 18
WEST, SOUTH = 437_000.0, 3_680_000.0
RECHARGE = 8e-4
SUPPLY = {"PW-1": (2900.0, 2500.0, -1200.0), "PW-2": (1500.0, 900.0, -700.0)}
EXISTING = [(640.0, 1350.0), (2750.0, 2330.0), (3080.0, 2590.0), (4350.0, 1650.0)]

# Cell centres from the south-west corner. Rows run south, as in both formats.
X, Y = np.meshgrid((np.arange(COLUMNS) + 0.5) * CELL, (np.arange(ROWS)[::-1] + 0.5) * CELL)


def creek_y(x):
    return 1700 + 450 * np.sin(x / 800 - 1.2)


def stage(x):
    return 52 - 8 * x / 5000


def is_aquifer(x, y):
    return np.abs(y - 1800 - 120 * np.sin(x / 600)) < 900 + 850 * np.sin(np.pi * (x + 300) / 6000)


ACTIVE = is_aquifer(X, Y)
CONDUCTIVITY = (6 + 14 * np.exp(-(((Y - creek_y(X)) / 700) ** 2))).round(1)
BOTTOM = (stage(X) - 30 + 8 * ((Y - 1800) / 1800) ** 2).round(1)


def write_grid(path: Path, values: np.ndarray) -> None:
    header = (
        f"ncols {COLUMNS}\nnrows {ROWS}\nxllcorner {WEST:.0f}\nyllcorner {SOUTH:.0f}\n"
        f"cellsize {CELL:.0f}\nNODATA_value -9999"
    )
    np.savetxt(path, np.where(ACTIVE, values, -9999), "%g", header=header, comments="")


def on_map(x, y) -> dict:
    return {"Easting": np.round(WEST + x).astype(int), "Northing": np.round(SOUTH + y).astype(int)}


def wells() -> pd.DataFrame:
    """Return the observation wells, and a scatter of sites where another could be drilled."""
    x, y = np.meshgrid(np.arange(350.0, 4700, 520), np.arange(350.0, 3500, 480))
    x, y = np.random.default_rng(0).uniform(-130, 130, (2, x.size)) + np.array([x.flat, y.flat])
    inside = is_aquifer(x, y - 200) & is_aquifer(x, y + 200)
    old, x, y = np.array(EXISTING).T, x[inside], y[inside]
    existing = {"Well": [f"OW-{n + 1}" for n in range(len(EXISTING))], **on_map(*old)}
    new = {"Well": [f"C{n + 1:02}" for n in range(len(x))], **on_map(x, y)}
    new["Cost"] = pd.array(np.round(7000 + 2 * np.abs(y - creek_y(x)), -2), "Int64")
    parts = [pd.DataFrame(existing | {"Existing": "yes"}), pd.DataFrame(new | {"Existing": "no"})]
    return pd.concat(parts)


def write_well_field(folder: Path) -> None:
    write_grid(folder / "conductivity.asc", CONDUCTIVITY)
    write_grid(folder / "bottom.asc", BOTTOM)
    wells().to_csv(folder / "wells.csv", index=False)
    x, y, rate = np.array(list(SUPPLY.values())).T
    supply = {"Well": list(SUPPLY), **on_map(x, y), "Rate": rate}
    pd.DataFrame(supply).to_csv(folder / "supply.csv", index=False)
    x = np.linspace(100, 4700, 24)
    creek = {**on_map(x, creek_y(x)), "Stage": stage(x).round(2)}
    pd.DataFrame(creek).to_csv(folder / "creek.csv", index=False)


def write_modflow(folder: Path) -> None:
    """Write the valley in two layers, and keep the heads of a run of MODFLOW 6."""
    work = Path(tempfile.mkdtemp())
    simulation = flopy.mf6.MFSimulation("creek", sim_ws=work, write_headers=False)
    flopy.mf6.ModflowTdis(simulation, time_units="days")
    flopy.mf6.ModflowIms(simulation, complexity="moderate", outer_dvclose=1e-6, inner_dvclose=1e-8)
    model = flopy.mf6.ModflowGwf(simulation, modelname="creek", newtonoptions="newton")
    flopy.mf6.ModflowGwfdis(
        model,
        **{"nlay": 2, "nrow": ROWS, "ncol": COLUMNS, "delr": CELL, "delc": CELL},
        **{"xorigin": WEST, "yorigin": SOUTH, "length_units": "meters", "nogrb": True},
        top=70.0,
        botm=[BOTTOM + 12, BOTTOM],
        idomain=[ACTIVE.astype(int)] * 2,
    )
    flopy.mf6.ModflowGwfnpf(model, icelltype=[1, 0], k=[CONDUCTIVITY, 12.0], k33=0.5)
    flopy.mf6.ModflowGwfic(model, strt=55.0)
    flopy.mf6.ModflowGwfrcha(model, recharge=RECHARGE)

    def cell(layer: int, x: float, y: float) -> tuple[int, int, int]:
        return layer, ROWS - 1 - int(y // CELL), int(x // CELL)

    creek = [(cell(0, x, creek_y(x)), stage(x), 150.0, stage(x) - 2) for x in X[0, :-1]]
    lake = [(cell(0, X[0, -1], y), 44.0) for y in Y[ACTIVE[:, -1], -1]]
    supply = [(cell(1, x, y), rate) for x, y, rate in SUPPLY.values()]
    flopy.mf6.ModflowGwfriv(model, stress_period_data=creek, pname="creek")
    flopy.mf6.ModflowGwfchd(model, stress_period_data=lake, pname="lake")
    flopy.mf6.ModflowGwfwel(model, stress_period_data=supply, pname="supply")
    flopy.mf6.ModflowGwfoc(model, head_filerecord="creek.hds", saverecord=[("head", "last")])
    settings = simulation.simulation_data
    settings.float_precision, settings.float_characters, settings.indent_string = 3, 5, " "
    simulation.write_simulation(silent=True)
    if not simulation.run_simulation(silent=True)[0]:
        raise RuntimeError(f"MODFLOW 6 failed: see {work / 'mfsim.lst'}")
    shutil.copytree(work, folder, ignore=shutil.ignore_patterns("*.lst"), dirs_exist_ok=True)
    shutil.rmtree(work)
    existing = wells().query("Existing == 'yes'").iloc[:, :3]
    existing.assign(Layer=[1, 2, 2, 1]).to_csv(folder / "wells.csv", index=False)


if __name__ == "__main__":
    write_well_field(EXAMPLES / "well-field")
    write_modflow(EXAMPLES / "modflow-model")
