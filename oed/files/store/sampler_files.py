"""What the samplers store: `surrogate.npz` and `chains.npz`."""

from pathlib import Path

import numpy as np

from oed.core.arrays import Matrix
from oed.files.atomic import atomic_path
from oed.files.store.states import DamagedFileError, load_state, save_state
from oed.inference.sampling.chaos import Chaos
from oed.inference.sampling.surrogate import Surrogate
from oed.priors.karhunen_loeve import Modes

SURROGATE_FORMAT = 1
CHAINS_FORMAT = 1

_HIGHEST_DEGREE = 100


def save_surrogate(path: str | Path, surrogate: Surrogate) -> None:
    """Write a surrogate, with its modes and its errors."""
    chaos, modes = surrogate.chaos, surrogate.modes
    state = {
        "modes": [modes.values, modes.functions],
        "chaos": [chaos.degrees, chaos.coefficients, chaos.directions],
        "error": surrogate.error,
        "error_over_spread": surrogate.error_over_spread,
        "error_over_noise": surrogate.error_over_noise,
        "held_out": surrogate.held_out,
        "witnesses": surrogate.witnesses,
        "runs": surrogate.runs,
        "seconds": surrogate.seconds,
    }
    save_state(path, "surrogate", SURROGATE_FORMAT, state)


def load_surrogate(path: str | Path) -> Surrogate:
    """Read what `save_surrogate` wrote."""
    data = load_state(path, "surrogate", SURROGATE_FORMAT)
    try:
        errors = [data[key] for key in ("error", "error_over_spread", "error_over_noise")]
        checks = [data[key] for key in ("held_out", "witnesses", "runs", "seconds")]
        surrogate = Surrogate(Modes(*data["modes"]), Chaos(*data["chaos"]), *errors, *checks)
        if _is_consistent(surrogate):
            return surrogate
    except (AttributeError, KeyError, TypeError, ValueError, IndexError):
        pass
    raise DamagedFileError(f"{path} is damaged: its parts do not fit together. Build it again.")


def write_chains(path: str | Path, draws: dict[str, Matrix]) -> None:
    """Write an array of shape (chains, draws, ...) for each quantity, and `format`."""
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.savez(file, format=CHAINS_FORMAT, **draws)  # type: ignore[arg-type]


def _is_consistent(surrogate: Surrogate) -> bool:
    """The compiled evaluation trusts these shapes."""
    chaos, modes = surrogate.chaos, surrogate.modes
    terms, size = chaos.degrees.shape
    return (
        chaos.degrees.dtype.kind == "i"
        and 0 <= chaos.degrees.min() <= chaos.degrees.max() <= _HIGHEST_DEGREE
        and chaos.coefficients.shape == (terms, len(chaos.directions))
        and len(modes.values) == modes.functions.shape[1] == surrogate.held_out.shape[1] == size
        and chaos.directions.shape[1] == surrogate.witnesses.shape[1]
    )
