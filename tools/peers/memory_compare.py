"""The checks of tools/compare-peers on the drop-in map-makers, which run inside each peer's own Python."""

from __future__ import annotations

import subprocess
from typing import Iterator

import numpy as np

from .continuous_compare import Verdict
from .launch import AGREEMENT, Launcher, Peer, Unavailable
from .task import GIVEN_POINTING, Result, Scan, Task

SPEED_UP = 20
#: Each program has its own form of the prior, so the two maps are only alike.
PRIOR_AGREEMENT = 0.15


def require_engine(python: str) -> None:
    probe = subprocess.run([python, "-c", "import ringscan._engine"], capture_output=True)
    if probe.returncode != 0:
        command = f"RINGSCAN_REQUIRE_ENGINE=1 {python} -m pip install ."
        raise Unavailable(f"its Python lacks ringscan's engine; in the checkout, run {command}")


def inside(launcher: Launcher, peer: Peer, name: str, scan: Scan, ranks: int) -> Result:
    require_engine(launcher.python_of(peer))
    task = Task(name, str(launcher.scratch / f"{peer.key}-{name}-{ranks}"), scan, repeats=3)
    return launcher.peer(peer, task, ranks, script="memory")


def maps(launcher: Launcher, peer: Peer) -> Iterator[Verdict]:
    """Compares the two map-makers' products. The scan is small, since there are many cases."""
    for ranks in sorted({1, launcher.ranks}):
        result = inside(launcher, peer, "maps", Scan(2, 1800, nside=8, frame="galactic"), ranks)
        for case, figures in zip(result["cases"], result["differences"]):
            text = f"map {100 * figures[0]:.2g}%, other products {100 * figures[1]:.2g}%"
            limit = PRIOR_AGREEMENT if case == "prior" else AGREEMENT
            yield f"{ranks} rank{'s' * (ranks > 1):1} {case:20} {text}", bool(figures.max() < limit)
        if "prior_errors" in result:
            ours, theirs = 100 * result["prior_errors"]
            yield f"off the exact prior's map: ours {ours:.2g}%, its own {theirs:.2g}%", bool(ours < theirs)


def times(launcher: Launcher, peer: Peer) -> Iterator[Verdict]:
    """Times the two map-makers on a day at LiteBIRD's sampling rate."""
    scan = Scan(2 * launcher.ranks, 43200 / launcher.ranks, rate_hz=19, nside=64, frame="galactic")
    result = inside(launcher, peer, "times", scan, launcher.ranks)
    for way, seconds in zip(result["ways"], result["theirs"]):
        for clock, theirs, ours in zip(("wall", "CPU"), seconds, np.median(result["ours"], axis=0)):
            text = f"{clock:4} {theirs:.3g} s{way}, ringscan {ours:.3g} s: {theirs / ours:.3g} times faster"
            # ringscan always computes its pointing, so a peer that is spared that does less work.
            yield text, None if way == GIVEN_POINTING else theirs >= SPEED_UP * ours
    difference = float(result["difference"])
    yield f"{result['samples']:,} samples; the maps differ by {100 * difference:.2g}%", difference < AGREEMENT
