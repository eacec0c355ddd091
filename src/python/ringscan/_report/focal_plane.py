"""The detectors' beams, from a folder's settings and its copy of their table."""

import csv
import re
from fnmatch import fnmatchcase
from typing import NamedTuple

from .._output import Output, parse_settings


class Beam(NamedTuple):
    """The fields are named as the keys of [beam] and the columns of a table."""

    theta_deg: float = 0
    phi_deg: float = 0
    polarisation_deg: float = 0
    fwhm_arcmin: float = 0


_COLUMNS = {"name", *Beam._fields, "efficiency", "net_uk_sqrt_s", "knee_hz", "slope", "fmin_hz",
            "frequency_ghz"}


def _items(text: str) -> list[str]:
    return [item.strip('"') for item in re.findall(r'"[^"]*"|[^\s,]+', text.lower())]


def _rows(output: Output) -> list[dict[str, str]]:
    """Raises ValueError unless the table is plain: any other column may be an angle under another name."""
    # Only settings.ini names the copy.
    kept = output.path / "settings.ini"
    settings = parse_settings(kept.read_text(errors="replace")) if kept.exists() else output.settings
    text = (output.path / settings["instrument.detectors"].strip('"')).read_text(encoding="utf-8-sig")
    lines = [line for line in (re.sub(r"(^|\s)#.*", "", line).strip() for line in text.lower().splitlines())
             if line]
    cells = csv.reader(lines, skipinitialspace=True) if "," in "".join(lines[:1]) else map(str.split, lines)
    header, *rows = ([cell.strip() for cell in row] for row in cells)
    if "name" not in header or not _COLUMNS.issuperset(header):
        raise ValueError("not a plain table")
    return [dict(zip(header, row, strict=True)) for row in rows]


def read_beams(output: Output) -> list[Beam]:
    """Those of the selected detectors; none if their table is gone or is in one of the other dialects."""
    settings = output.settings
    patterns = _items(settings.get("instrument.select", "*"))
    overridden = _items(settings.get("instrument.override", ""))

    def value(row: dict[str, str], column: str) -> float:
        cell = "" if f"beam.{column}" in overridden else row.get(column, "")
        return float(settings[f"beam.{column}"] if cell in ("", "-", "na") else cell)

    try:
        rows = _rows(output) if "instrument.detectors" in settings else [{}]
        beams = [Beam(*(value(row, column) for column in Beam._fields)) for row in rows
                 if not row or any(fnmatchcase(row["name"], pattern) for pattern in patterns)]
    except (OSError, ValueError, csv.Error):
        return []
    return beams if len(beams) == output.summary["detectors"] else []
