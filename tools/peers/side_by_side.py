"""What the peers' scripts share when they call both their own map-maker and ringscan's."""

from __future__ import annotations

import time
from typing import Any, Callable

import numpy as np

from .task import Array, timed


def wall_and_cpu(comm: Any, work: Callable[[], object], repeats: int) -> Array:
    """Returns a row of wall and CPU seconds for each repeat. CPU time is summed over the ranks."""
    rows = []
    for _ in range(repeats):
        start = time.process_time()
        rows.append((timed(comm, work), comm.allreduce(time.process_time() - start)))
    return np.array(rows)


def relative(ours: Array, theirs: Array) -> float:
    """Returns the rms difference over the peer's rms, or infinity if the shapes or the NaNs differ."""
    if ours.shape != theirs.shape or not np.array_equal(np.isnan(ours), np.isnan(theirs)):
        return np.inf
    return float(np.sqrt(np.nansum((ours - theirs) ** 2.0) / max(np.nansum(theirs**2.0), 1e-300)))
