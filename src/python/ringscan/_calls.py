"""How the package finds the compiled engine and calls it."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from itertools import count
from pathlib import Path
from typing import Any


class Error(RuntimeError):
    """A call of the engine failed. Every rank raises it from the same call, with the same message."""


class BadInput(Error, ValueError):
    """A setting, a file or an array is wrong."""


class EngineMissing(Error, ImportError):
    """The package was installed without its compiled engine."""


class JobWarning(UserWarning):
    """What the program would warn of. Rank 0 gives it."""


def engine() -> Any:
    name = f"{__package__}._engine"
    try:
        return import_module(name)
    except ImportError as error:
        folders = [Path(folder) for folder in import_module(name.rpartition(".")[0]).__path__]
        notes = [note for folder in folders for note in folder.glob("_no_engine.txt")]
        others = [module.name for folder in folders for module in folder.glob("_engine.*.so")]
        if not (isinstance(error, ModuleNotFoundError) and error.name == name):
            cause = f"cannot be loaded: {error}. Load the modules that it was built with, or build it again."
        elif others:
            cause = f"was built for another Python than {sys.executable}: {', '.join(others)}."
        elif notes:
            cause = f"was not built. {notes[0].read_text().strip()}"
        else:
            cause = f"is not in {folders[0]}. A checkout's build puts it in build/python."
        raise EngineMissing(
            f"ringscan's engine {cause}\nTo get it, in ringscan's source, run `tools/install-packages build` "
            "(Debian 12; see docs/cluster.md elsewhere), and then "
            f"`RINGSCAN_REQUIRE_ENGINE=1 {sys.executable} -m pip install .`"
        ) from error


def handle_of(comm: Any) -> int | None:
    """MPI's own number for an mpi4py communicator."""
    if comm is None:
        return None
    if not (hasattr(comm, "py2f") and hasattr(comm, "allgather")):
        raise BadInput(f"comm must be an mpi4py communicator or None, not {type(comm).__name__}")
    if not comm or comm.Is_inter():
        raise BadInput("comm is a null communicator, or an intercommunicator")
    from mpi4py import MPI

    ours, theirs = (text.split()[0] for text in (engine().mpi_version(), MPI.Get_library_version()))
    if ours != theirs:
        raise BadInput(f"mpi4py uses another MPI ({theirs}) than the engine ({ours}); build both with one")
    return int(comm.py2f())


_numbers = count(1)


def agreed_name(kind: str, comm: Any) -> str:
    """Tells a new object from the others, in the same way on all ranks."""
    return f"{kind} {next(_numbers) if comm is None else comm.bcast(next(_numbers))}"


def truth(name: str, given: bool) -> bool:
    if given not in (True, False):
        raise BadInput(f"{name} is {given!r}, and must be True or False")
    return bool(given)


@contextmanager
def together(comm: Any, call: str = "") -> Iterator[None]:
    """For work that needs no other rank. All raise if it fails on one, or one is in another `call`."""
    fault = None
    try:
        yield
    except Exception as error:
        fault = error
    kind, message = Error, None
    if fault is not None:
        kind = BadInput if isinstance(fault, (TypeError, ValueError)) else Error
        message = str(fault) if isinstance(fault, (TypeError, ValueError, Error)) else repr(fault)
    outcomes = [(kind, message, call)] if comm is None else comm.allgather((kind, message, call))
    for rank, (kind, message, theirs) in enumerate(outcomes):
        if theirs != outcomes[0][2]:
            raise BadInput(f"rank 0 calls {outcomes[0][2]}, but rank {rank} calls {theirs}")
        if message is not None:
            cause = None if isinstance(fault, Error) else fault
            raise kind(f"rank {rank}: {message}" if len(outcomes) > 1 else message) from cause


@contextmanager
def engine_call(progress: bool) -> Iterator[None]:
    """Passes on the warnings of the calls within."""
    engine().show_progress(progress)
    try:
        yield
    finally:
        for text in engine().take_warnings():
            warnings.warn(text, JobWarning, stacklevel=4)
