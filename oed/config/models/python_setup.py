"""`model.kind = "python"`: a user's function returns the model and the prior."""

import importlib.util
import inspect
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from oed.config.domains import Domain
from oed.config.field_setup import FieldSetup
from oed.config.models.python_tables import PythonDocument
from oed.core.errors import ComputationError, InputError, suggest
from oed.core.model_protocol import Model
from oed.core.prior_protocol import Prior
from oed.fem.spacetime import SpaceTime


class PythonSetup(FieldSetup):
    """A model of the user's own. Building it runs their code."""

    document = PythonDocument
    tables: PythonDocument

    def __init__(self, path: Path, tables: Any, inputs: set[Path], comm: Any = None) -> None:
        super().__init__(path, tables, inputs, comm)
        self.field_name = tables.model.field_name
        self.is_logarithm = tables.model.logarithm

    def build_domain(self) -> Domain:
        whole = self.prior.space.whole
        return Domain(whole.spatial if isinstance(whole, SpaceTime) else whole)

    def build_model(self) -> Model:
        return self._built[0]

    def build_prior(self) -> Prior:
        return self._built[1]

    def describe(self) -> dict[str, Any]:
        table = self.tables.model
        return super().describe() | {"runs": f"{table.function}() in {table.file.name}"}

    @cached_property
    def _built(self) -> tuple[Model, Prior]:
        table = self.tables.model
        with self._running_users_code():
            module = _import_file(table.file)
        function = self._find_function(module)
        arguments = self._arguments_for(function)
        with self._running_users_code():
            built = function(**arguments)
        self.inputs.update(_modules_beside(table.file))
        if not (isinstance(built, tuple | list) and len(built) == 2):
            raise self._refusal(f"returned a {type(built).__name__}. Return (model, prior).")
        model, prior = built
        if not (isinstance(model, Model) and isinstance(prior, Prior)):
            raise self._refusal(
                f"returned ({type(model).__name__}, {type(prior).__name__}). Return an "
                "oed.models.Model and an oed.priors.Prior; oed.fenics.from_hippylib makes them "
                "from hIPPYlib's."
            )
        sharing = 1 if prior.space.comm is None else prior.space.comm.size
        if self.comm is not None and sharing != self.comm.size:
            raise self._refusal(
                f"built a mesh that {sharing} rank(s) share, but a sample has {self.comm.size}. "
                "Give the function an argument `comm`, and build the mesh on it."
            )
        return model, prior

    def _find_function(self, module: ModuleType) -> Callable[..., Any]:
        name = self.tables.model.function
        function = vars(module).get(name)
        if callable(function):
            return function
        members = inspect.getmembers(module, inspect.isfunction)
        own = [key for key, member in members if member.__module__ == module.__name__]
        raise self._refusal(f"does not exist. {suggest(name, own) if own else 'Define it.'}")

    def _arguments_for(self, function: Callable[..., Any]) -> dict[str, Any]:
        signature, arguments = inspect.signature(function), dict(self.tables.model.arguments)
        if "comm" in signature.parameters:
            arguments["comm"] = self.comm if self.comm is not None else _lone_communicator()
        try:
            signature.bind(**arguments)
        except TypeError as error:
            raise self._refusal(f"does not fit model.arguments: {error}. Change either.") from None
        return arguments

    def _refusal(self, complaint: str) -> InputError:
        table = self.tables.model
        return self.error(f"{table.function}() in {table.file.name} {complaint}", "model.function")

    @contextmanager
    def _running_users_code(self) -> Iterator[None]:
        """Report an exception by its last line in the user's folder."""
        file = self.tables.model.file
        try:
            yield
        except (InputError, ComputationError):
            raise
        except (Exception, SystemExit) as error:
            if isinstance(error, ModuleNotFoundError) and error.name in ("dolfin", "fenics"):
                importlib.import_module("oed.fenics")  # It fails too, with the install steps.
            places = [(str(frame.filename), frame.lineno) for frame in _frames(error)]
            own = [place for place in places if Path(place[0]).parent == file.absolute().parent]
            name, line = own[-1] if own else (file.name, None)
            cause = error.msg if isinstance(error, SyntaxError) else error
            failure = self.error(f"{type(error).__name__}: {cause}", "model.file")
            raise failure.replace(file=Path(name).name, row=line) from error


def _frames(error: BaseException) -> list[Any]:
    frames: list[Any] = list(traceback.extract_tb(error.__traceback__))
    return [*frames, error] if isinstance(error, SyntaxError) else frames


def _import_file(file: Path) -> ModuleType:
    """Run a file as a module that can import its neighbours."""
    folder = str(file.absolute().parent)
    if folder not in sys.path:
        sys.path.append(folder)
    module = ModuleType(f"_oed_model_{file.stem}")
    module.__file__ = str(file.absolute())
    # Dataclasses and pickling look a class up by its module's name.
    sys.modules[module.__name__] = module
    # A spawned worker cannot import it by that name.
    cloudpickle.register_pickle_by_value(module)
    # Compiled afresh, since cached bytecode can miss an edit made within the same second.
    exec(compile(file.read_bytes(), module.__file__, "exec"), module.__dict__)
    return module


def _modules_beside(file: Path) -> set[Path]:
    """Return the imported modules in the file's folder, so that editing one makes a new job."""
    folder = file.absolute().parent
    modules = (module for name, module in list(sys.modules.items()) if name != "__main__")
    names = (getattr(module, "__dict__", {}).get("__file__") for module in modules)
    paths = {Path(name) for name in names if isinstance(name, str)}
    return {path for path in paths if path.parent == folder and path.is_file()} - {file.absolute()}


def _lone_communicator() -> Any:
    """Without an MPI job, `comm` is of one rank if the user's code has loaded MPI, else None."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None and "dolfin" in sys.modules:
        return sys.modules["dolfin"].MPI.comm_self
    return mpi and mpi.COMM_SELF
