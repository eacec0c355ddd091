"""Has ringscan's engine say where a scan points, for the peers that cannot fly our scans by themselves."""

from __future__ import annotations

import sys
from importlib import import_module
from pathlib import Path
from typing import Mapping

import numpy as np

from .launch import Launcher

_BLOCK = 1 << 19  # So many samples are pointed at a time.


def write_attitudes(launcher: Launcher, settings: Mapping[str, object], path: Path) -> None:
    """Writes a .npy file of each sample's theta, phi and psi: the Euler angles of the frame (u, v, p)."""
    if (package := str(launcher.built_package())) not in sys.path:
        sys.path.insert(0, package)
    scan = import_module("ringscan._scan").Scan(settings)
    path.parent.mkdir(parents=True, exist_ok=True)
    angles = np.lib.format.open_memmap(path, "w+", float, (scan.sample_count, 3))  # type: ignore
    for start in range(0, scan.sample_count, _BLOCK):
        (x, y, z), (u_x, u_y, u_z) = scan.follow((0, 0, 0), [start], 1, _BLOCK)
        block = [np.arctan2(np.hypot(x, y), z), np.arctan2(y, x), np.arctan2(x * u_y - y * u_x, -u_z)]
        angles[start:start + _BLOCK] = np.transpose(block) % (2 * np.pi)
    angles.flush()
