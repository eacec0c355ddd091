"""Fits the noise that a peer has drawn, and compares the fits with what the peer was asked for."""

from __future__ import annotations

from typing import Iterator

import numpy as np

from .continuous_compare import Verdict
from .launch import Launcher, Peer
from .task import Scan, Task

#: A fit may miss by at most this many of its stated errors.
LARGEST_PULL = 4
SPECTRA = ((0.005, 0.7), (0.005, 2), (0.05, 1), (1, 0.7), (1, 2))


def fits(launcher: Launcher, peer: Peer, hours: float, nside: int) -> Iterator[Verdict]:
    for knee_hz, slope in SPECTRA:
        scan = Scan(2, 1800 * hours, one_beam=True, knee_hz=knee_hz, slope=slope, nside=nside)
        task = Task("write", str(launcher.scratch / f"{peer.key}-{knee_hz}-{slope}"), scan)
        launcher.peer(peer, task)
        settings = {"input.streams": task.stream_files(), "map.nside": nside, "destripe.baseline_s": 20}
        found = launcher.ringscan("destripe", {**settings, "destripe.noise": "estimate"}).summary
        truths = {"sigma_uk": 50 * np.sqrt(scan.rate_hz), "knee_hz": knee_hz, "slope": slope}
        pulls = {
            name: np.array([(each[name] - true) / each[f"{name}_error"] for each in found["noise_estimates"]])
            for name, true in truths.items()
        }
        figures = "  ".join(f"{name} {each.mean():+.2f}" for name, each in pulls.items())
        worst = max(np.abs(each).max() for each in pulls.values())
        yield f"{knee_hz:5} Hz, slope {slope:3}: {figures}  worst {worst:.1f}", bool(worst < LARGEST_PULL)
