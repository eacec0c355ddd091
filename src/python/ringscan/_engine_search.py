"""Where the compiled engine may be. It imports nothing of the package, so the launcher can run it alone."""

import shutil
from importlib.machinery import PathFinder
from pathlib import Path


def engine_folders() -> list[str]:
    """Lists the package's own folder, that of a checkout's build, and those beside the program on PATH."""
    own = Path(__file__).parent
    folders = [own]
    if own.parts[-3:-1] == ("src", "python"):
        folders.append(own.resolve().parents[2] / "build/python/ringscan")
    if program := shutil.which("ringscan"):
        prefix = Path(program).resolve().parent.parent
        folders += [prefix / "python/ringscan", prefix / "share/ringscan/python/ringscan"]
    return [str(folder) for folder in folders if folder.is_dir()]


def has_engine() -> bool:
    """Says whether one of those folders has an engine that was built for this Python."""
    return PathFinder.find_spec("_engine", engine_folders()) is not None
