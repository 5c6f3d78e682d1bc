"""A first problem file for the folder of a PEST run, or for an ensemble."""

import re
import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from oed.config.models.pest.ensemble_setup import iteration_of, spreads
from oed.config.models.pest.output_names import GROUP_PREFIX, OutputNames
from oed.config.models.pest.pest_setup import COVARIANCE_KEYWORDS, SIGMA_RANGE
from oed.config.models.pest.site_list import SiteList
from oed.config.starters import Draft
from oed.core.errors import InputError, OedWarning, some_names
from oed.files.pest.control import ControlFile, read_control
from oed.files.pest.jacobian import JacobianFiles
from oed.files.pest.realisations import EnsembleFiles
from oed.files.pest.words import file_beside, fortran_number
from oed.files.tables.cells import TableOptions

_BUDGET = 5
_HARDLY_ANY = 0.005
_ENSEMBLES = (".csv", ".tsv", ".jcb", ".bin", ".xlsx")
_SITE_TABLES = (".csv", ".xlsx", ".crd", ".dat")
_LARGEST_SITE_TABLE = 2**24


def start_from_control(model: Path, folder: Path) -> Draft | None:
    """Start from a control file, or from its folder or its Jacobian."""
    jacobian = None
    if model.is_dir():
        found = [p for p in _listed(model) if p.suffix.lower() == ".pst" and _has_results(p)]
        if len(found) > 1:
            raise InputError(
                f"{model} holds several PEST runs: {some_names([path.name for path in found])}. "
                "Name the control file of one."
            )
        if not found:
            return None
        model = found[0]
    elif model.suffix.lower() in (".jco", ".jcb") and (own := _control_of(model)):
        if model.name not in [path.name for path in _jacobians(own)]:
            return None
        model, jacobian = own, model
    if model.suffix.lower() != ".pst":
        return None
    jacobian = jacobian or next(iter(_jacobians(model)), None)
    if jacobian is None and (ensembles := _ensembles(model)):
        return _for_ensemble(read_control(model, with_parameters=False), ensembles[0], folder)
    control = read_control(model)
    if jacobian := jacobian or _named_jacobian(control) or _only_jacobian(model.parent):
        return _for_jacobian(control, jacobian, folder)
    raise InputError(
        f"{model} has no Jacobian ({model.stem}.jcb or .jco) and no ensemble "
        f"({model.stem}.0.obs.csv) beside it. Run PEST, pestpp-glm or pestpp-ies with "
        "noptmax = -1, which makes one and stops."
    )


def start_from_ensemble(model: Path, folder: Path) -> Draft | None:
    """Start from a table of realisations, with the control file of its case if there is one."""
    if model.suffix.lower() not in _ENSEMBLES or not model.is_file():
        return None
    if re.search(r"\.(par|obs\+noise)\.\w+$", model.name.lower()):
        raise InputError(
            f"{model} holds parameters or measured values, to judge by its name. Name the "
            "simulated values, such as case.0.obs.csv."
        )
    own = _control_of(model)
    return _for_ensemble(read_control(own, with_parameters=False) if own else None, model, folder)


def _for_jacobian(control: ControlFile, jacobian: Path, folder: Path) -> Draft:
    outputs = OutputNames(JacobianFiles([jacobian], control).rows, jacobian.name, control)
    draft = _opening(folder, control.path, "pest")
    draft.key("control", control.path)
    draft.key("jacobian", jacobian, "One file, or a list if others add candidates or forecasts.")
    about = "The parameters' prior. Without it, their bounds give it."
    if named := control.option(*COVARIANCE_KEYWORDS):
        try:
            draft.key("covariance", file_beside(control.path, named, "++parcov"), about)
        except InputError as error:
            draft.key("covariance", named, about, active=False)
            draft.guesses.append(f"{error} The prior is from the bounds; set model.covariance.")
    else:
        beside = [path for path in _listed(control.path.parent) if path.suffix.lower() == ".unc"]
        draft.key("covariance", beside[0] if beside else "prior.unc", about, active=False)
        width = fortran_number(control.option("par_sigma_range") or "")
        about = "The bounds are so many standard deviations apart."
        draft.key("sigma_range", width or SIGMA_RANGE, about, active=width is not None)
        draft.guesses.append(
            "The prior is from the parameters' bounds, with no correlation. If you have a "
            "covariance, set model.covariance."
        )
    _add_sensors_and_design(draft, outputs, jacobian.parent, fitted=False, guess=0.1)
    return draft


def _for_ensemble(control: ControlFile | None, path: Path, folder: Path) -> Draft:
    files = EnsembleFiles([path], [entry.name for entry in control.observations] if control else [])
    outputs = OutputNames(files.outputs, path.name, control, files.spellings)
    draft = _opening(folder, control.path if control else path, "ensemble")
    draft.key("outputs", path, "A row for each realisation. A list of files joins their rows.")
    if control:
        draft.key("control", control.path)
    stds = spreads(files.read(files.outputs[:500]))
    guess = float(f"{0.1 * np.median(stds[stds > 0]):.1g}") if stds.any() else 0.1
    _add_sensors_and_design(draft, outputs, path.parent, iteration_of(path) > 0, guess)
    return draft


def _opening(folder: Path, model: Path, kind: str) -> Draft:
    draft = Draft(folder)
    draft.comment(f"Where to measure next, for {model.name}. Paths are relative to this file.")
    draft.title(model.stem)
    draft.table("model")
    draft.key("kind", kind)
    return draft


def _add_sensors_and_design(
    draft: Draft, outputs: OutputNames, source: Path, fitted: bool, guess: float
) -> None:
    control, entries = outputs.control, outputs.observations.values()
    named = control.forecasts if control else []
    forecasts = [name for name in named if name in outputs]
    listed = [e.name for e in entries if e.is_measurement] if control else outputs.names
    readable = [name for name in listed if name in outputs and name not in named]
    weighted = {e.name for e in entries if e.weight > 0 and e.is_measurement}
    candidates = [name for name in readable if name not in weighted]
    draft.table("sensors")
    about = 'Names, patterns such as "h_*", or a group of the control file such as "obgnme:head".'
    if len(candidates) <= _HARDLY_ANY * len(readable) and weighted:
        candidates = readable
        draft.key("existing", [], "Nearly all have weights, so the choice is among them, afresh.")
        draft.guesses.append(
            "Hardly any observation has a weight of 0, so none is taken as existing. To add "
            "sites, run the model again with an observation of weight 0 for each candidate."
        )
    elif fitted and weighted:
        draft.key("existing", [], "The ensemble has been fitted to the weighted observations.")
        draft.key("exclude", _briefly(sorted(weighted & set(outputs.names)), outputs))
    elif control:
        draft.comment(f"The {len(weighted):,} weighted observations exist, with noise 1 / weight.")
        own = "If the weights only balance the objective, give the real noise."
        draft.key("existing_noise", guess, own, active=False)
    about += f"\nBy default they are the {len(candidates):,} that are neither read nor forecast."
    draft.key("candidates", _briefly(candidates, outputs)[:4], about, active=False)
    draft.guesses.append(
        f"There are {len(candidates):,} candidates, such as {some_names(candidates[:3])}. Name "
        "those that can really be measured in sensors.candidates."
    )
    _add_noise(draft, outputs, candidates, guess)
    _add_sites(draft, outputs, source)
    draft.table("design")
    draft.key("budget", max(1, min(_BUDGET, len(candidates) // 2)), "The number of sites to add.")
    shown = [outputs.shown(name) for name in forecasts or outputs.names[-1:]]
    about = "What the model is to predict. Without one, the average variance is made small."
    draft.key("forecast", shown, about, active=bool(forecasts))
    draft.key("units", {shown[0]: "m"}, "The forecasts' units, for the report.", active=False)
    if named and not forecasts:
        draft.key("forecast", [], f"{outputs.source} has none of those that ++forecasts names.")
    if not forecasts:
        draft.guesses.append("No forecast is named. Set design.forecast to what matters to you.")
    draft.key("money", 50_000, "With costs, the most that the new sites may cost.", active=False)
    draft.key("spacing", 500, "With coordinates, the least distance between sites.", active=False)


def _add_noise(draft: Draft, outputs: OutputNames, candidates: list[str], guess: float) -> None:
    """A candidate gets the usual noise of its group's weighted observations."""
    about = "The standard deviation of a new reading: one number, or one for each pattern."
    known = outputs.observations
    if known and all(known[name].std > 0 for name in candidates):
        draft.key("noise", guess, f"{about}\nBy default, its standard_deviation.", active=False)
        return
    by_group = defaultdict(list)
    for entry in known.values():
        if entry.weight > 0 and entry.is_measurement:
            by_group[entry.group].append(entry.std if entry.std > 0 else 1 / entry.weight)
    usual = float(np.median(np.concatenate([*by_group.values()]))) if by_group else guess
    groups = dict.fromkeys(known[name].group for name in candidates if known)
    noise = {
        GROUP_PREFIX + _literally(group): float(f"{np.median(by_group.get(group, usual)):.2g}")
        for group in groups
    }
    values = set(noise.values()) or {guess}
    draft.key("noise", noise if len(values) > 1 else values.pop(), about)
    origin = "from the weights" if by_group else "with no weights to go by"
    draft.guesses.append(f"sensors.noise is a guess, {origin}. Correct it: the design turns on it.")


def _add_sites(draft: Draft, outputs: OutputNames, source: Path) -> None:
    about = "A table of name, x and y, and any cost and group: for maps, spacing and zones."
    tables = [path for path in _listed(source) if path.suffix.lower() in _SITE_TABLES][:200]
    own = outputs.control.tables if outputs.control else ()
    options = {path: {"name": "obsnme"} if path in own else {} for path in tables}
    counts = {path: _located(path, options[path], outputs) for path in tables}
    best = max(tables, key=counts.__getitem__, default=None)
    if best is None or not counts[best]:
        draft.key("file", "sites.csv", about, active=False)
    else:
        draft.key("file", best, about)
        if options[best]:
            draft.key("columns", options[best])
        draft.guesses.append(f"{best.name} gives the coordinates of {counts[best]:,} readings.")
    about = "Readings with the same part in brackets are one site, such as a well's time series."
    draft.comment(f"{about}\ngroup = '(.*)_\\d+'")


def _located(path: Path, columns: dict[str, str], outputs: OutputNames) -> int:
    """Return for how many outputs a file gives coordinates, if it seems a table of sites."""
    try:
        if path.stat().st_size > _LARGEST_SITE_TABLE:
            return 0
        with path.open("rb") as file:
            has_axes = re.search(rb"(?i)\b(x|east(ing)?)(\b|_)", file.readline(2000))
        if not (has_axes or re.search(r"coord|crd|bore|site|well", path.name.lower())):
            return 0
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", OedWarning)
            points = SiteList.read(path, TableOptions(columns), outputs).points(outputs.names)
    except (InputError, OSError):
        return 0
    return int(np.isfinite(points).any(axis=1).sum())


def _briefly(names: Sequence[str], outputs: OutputNames) -> list[str]:
    """Return patterns for some names: their groups, where those hold no others."""
    wanted, known = set(names), outputs.observations
    mixed = {entry.group for entry in known.values() if entry.name not in wanted}
    return list(
        dict.fromkeys(
            GROUP_PREFIX + _literally(known[name].group)
            if name in known and known[name].group not in mixed
            else outputs.shown(name)
            for name in names
        )
    )


def _literally(name: str) -> str:
    return re.sub(r"([*?[])", r"[\1]", name)


def _listed(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if path.is_file())
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}. Check it.") from None


def _of_case(control: Path, ending: str) -> list[tuple[Path, re.Match[str]]]:
    """Return the files beside a control file whose names are its stem and this expression."""
    pattern = re.compile(re.escape(control.stem) + ending, re.IGNORECASE)
    return [(p, found) for p in _listed(control.parent) if (found := pattern.fullmatch(p.name))]


def _jacobians(control: Path) -> list[Path]:
    """The final Jacobian comes first, and then those of the iterations, from the last."""
    found = _of_case(control, r"(?:\.(\d+))?\.jc[ob]")
    return [path for path, _ in sorted(found, key=lambda pair: -float(pair[1][1] or "inf"))]


def _ensembles(control: Path) -> list[Path]:
    """The prior's comes first: its realisations are independent draws, and later ones are not."""
    found = _of_case(control, r"\.(\d+)\.obs\.(?:csv|jcb|bin)")
    return [path for path, _ in sorted(found, key=lambda pair: int(pair[1][1]))]


def _has_results(control: Path) -> bool:
    return bool(_jacobians(control) or _ensembles(control))


def _named_jacobian(control: ControlFile) -> Path | None:
    named = control.option("base_jacobian", "base_jacobian_filename")
    return file_beside(control.path, named, f"{control.path}: ++base_jacobian") if named else None


def _only_jacobian(folder: Path) -> Path | None:
    found = [path for path in _listed(folder) if path.suffix.lower() in (".jco", ".jcb")]
    found = [path for path in found if not re.search(r"cov|prior|\.(par|obs)", path.name.lower())]
    return found[0] if len(found) == 1 else None


def _control_of(path: Path) -> Path | None:
    """Return the control file whose case a result belongs to, by its name."""
    name = path.name.lower()
    found = [
        other
        for other in _listed(path.parent)
        if other.suffix.lower() == ".pst" and name.startswith(f"{other.stem.lower()}.")
    ]
    return max(found, key=lambda other: len(other.stem), default=None)
