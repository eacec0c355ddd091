"""The scan of a folder."""

from .._output import Output
from .._scan import Scan

DAY_S = 86400


def is_continuous(output: Output) -> bool:
    return output.settings.get("scan.mode") == "continuous"


def scan_setting(output: Output, key: str) -> float:
    return float(output.settings[f"scan.{key}"])


def is_known(output: Output) -> bool:
    """Says whether the folder tells where it pointed. A tabulated law is kept only in streams.h5."""
    return output.settings["scan.law"] != "table" or "spin_axis" in output.streams


def scan_of(output: Output) -> Scan:
    """Needs a folder whose scan `is_known`, and the engine."""
    is_tabulated = output.settings["scan.law"] == "table"
    return Scan(output.settings, output.streams["spin_axis"][()] if is_tabulated else ())
