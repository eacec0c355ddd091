"""Compares ringscan's maps with those of each peer's own destriper, on files that the peer wrote."""

from __future__ import annotations

import argparse
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from .launch import (
    AGREEMENT,
    LITEBIRD,
    TOAST,
    Launcher,
    Peer,
    RunError,
    Unavailable,
    add_arguments,
    disagreement,
)
from .task import Scan, Task


def compare(launcher: Launcher, peer: Peer, scan: Scan) -> list[float]:
    task = Task("write", str(launcher.scratch / f"{peer.key}-{scan.stokes}"), scan)
    launcher.peer(peer, task)
    theirs = launcher.peer(peer, replace(task, name="destripe"))["map"]
    return disagreement(launcher.destripe_like(peer, scan, task.stream_files()).destriped(), theirs)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add_arguments(parser)
    parser.add_argument("--hours", type=float, default=4, help="length of the scan (default: 4)")
    parser.add_argument("--nside", type=int, default=32, help="of the maps (default: 32)")
    options = parser.parse_args()
    files = 2 * options.ranks
    scan = Scan(files=files, file_s=3600 * options.hours / files, nside=options.nside, frame="galactic")
    cases = [
        (TOAST, replace(scan, stokes="I", flags=True, hwp=False)),
        (TOAST, replace(scan, flags=True)),
        (LITEBIRD, replace(scan, stokes="I", one_beam=True, hwp=False)),
        (LITEBIRD, scan),
    ]
    worst = []
    print(f"rms difference over noise rms, after the monopole; the limit is {AGREEMENT:.0%}")
    with tempfile.TemporaryDirectory(dir=options.scratch) as scratch:
        for peer, case in cases:
            try:
                fractions = compare(Launcher(options, Path(scratch)), peer, case)
            except Unavailable as reason:
                print(f"{peer.name:13} {case.stokes:4} skipped: {reason}")
                continue
            except RunError as error:
                print(f"compare-peers: {error}", file=sys.stderr)
                return 1
            worst.append(max(fractions))
            figures = "  ".join(f"{name} {100 * each:.2g}%" for name, each in zip(case.stokes, fractions))
            print(
                f"{peer.name:13} {case.stokes:4} {figures}  {'ok' if worst[-1] < AGREEMENT else 'DIFFERENT'}",
                flush=True,
            )
    return 0 if worst and all(each < AGREEMENT for each in worst) else 1
