"""Turn a public data set, as it is published, into the files that the studies read.

docs/data.md says where each comes from.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from oed.files import read_ubc_mesh, read_ubc_model

# The observation wells of pyEMU's Freyberg_Truth, by row and column from 1.
FREYBERG_ROWS = (3, 3, 4, 10, 14, 16, 22, 23, 25, 27, 30, 34, 35)
FREYBERG_COLUMNS = (16, 10, 9, 2, 11, 17, 11, 16, 5, 7, 16, 8, 11)


def freyberg(source: Path, folder: Path) -> None:
    """Write the MODFLOW 6 model in the folder `source` as grids and tables."""
    import flopy

    model = flopy.mf6.MFSimulation.load(sim_ws=source, verbosity_level=0).get_model()
    top, bottom, active = model.dis.top.array, model.dis.botm.array[0], model.dis.idomain.array[0]
    (rows, columns), cell = top.shape, model.dis.delr.array[0]
    header = f"ncols {columns}\nnrows {rows}\nxllcorner 0\nyllcorner 0\ncellsize {cell:g}\n"
    grids = {
        "hk_m_per_s": model.npf.k.array[0],
        "bottom_m": bottom,
        "thickness_m": top - bottom,
        "modflow_heads_m": flopy.utils.HeadFile(source / "freyberg.hds").get_data()[0],
    }
    for name, values in grids.items():
        options = {"fmt": "%.8g", "header": f"{header}NODATA_value -9999", "comments": ""}
        np.savetxt(folder / f"{name}.asc", np.where(active > 0, values, -9999), **options)

    def centres(row: np.ndarray, column: np.ndarray) -> dict:
        return {"x": (column + 0.5) * cell, "y": (rows - row - 0.5) * cell}

    def table(package, **keys: str) -> pd.DataFrame:
        entries = package.stress_period_data.get_data(0)
        place = centres(*np.array(entries["cellid"].tolist()).T[1:])
        return pd.DataFrame(place | {title: entries[key] for title, key in keys.items()})

    pumping = table(model.wel, rate_m3_per_s="q")
    pumping.insert(0, "name", [f"pw{number + 1}" for number in pumping.index])
    row, column = np.array([FREYBERG_ROWS, FREYBERG_COLUMNS])
    names = [f"r{one:02}c{other:02}" for one, other in zip(row, column, strict=True)]
    tables = {
        "pumping_wells": pumping,
        "obs_wells": pd.DataFrame({"name": names} | centres(row - 1, column - 1)),
        "fixed_heads": table(model.chd, head_m="head"),
        "river": table(model.riv, stage_m="stage", conductance_m2_per_s="cond", bottom_m="rbot"),
    }
    for name, frame in tables.items():
        frame.to_csv(folder / f"{name}.csv", index=False)


def spe10(source: Path, folder: Path) -> None:
    """Cut layers from `spe_perm.dat`, which starts with Kx in mD, x running fastest."""
    layers = np.array(source.read_text().split()[: 85 * 220 * 60], float).reshape(85, 220, 60)
    for number in (1, 20, 36, 70, 85):
        np.savetxt(folder / f"layer_{number:02}.txt", layers[number - 1], "%.8g")
    np.save(folder / "layers_66_75.npy", layers[65:75].astype(np.float32))


def gravity(source: Path, folder: Path) -> None:
    """Copy the survey in the folder `source`, with its densities as (down, north, east)."""
    for name in ("LdM_grav_obs.grv", "craig_chile.msh"):
        (folder / name).write_bytes((source / name).read_bytes())
    density = read_ubc_model(source / "Lpout.mod", read_ubc_mesh(source / "craig_chile.msh"))
    np.savez_compressed(folder / "density_model.npz", density=density.T[::-1].astype(np.float32))


CONVERTERS = {convert.__name__: convert for convert in (freyberg, spe10, gravity)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=CONVERTERS, help="the data set")
    parser.add_argument("source", type=Path, help="its file or folder, as published")
    parser.add_argument("--data", type=Path, required=True, help="the studies' data folder")
    args = parser.parse_args()
    folder = args.data / args.name
    try:
        args.source.stat()
        folder.mkdir(parents=True, exist_ok=True)
        CONVERTERS[args.name](args.source, folder)
    except (OSError, ValueError) as error:
        parser.error(f"{error}. docs/data.md says what {args.name} is made from.")
    print(f"Wrote {folder}")


if __name__ == "__main__":
    main()
