"""What the peers' scripts share when they fly one of our continuous scans."""

from __future__ import annotations

import resource
from dataclasses import replace
from pathlib import Path
from typing import Any, Callable

import h5py
import healpy
import numpy as np

from .flight import Flight
from .task import Array, Result, Task, timed


def our_samples(task: Task, index: int, first: int, count: int) -> Array:
    """Returns a stretch of every detector's stream, from ringscan's run of that flight."""
    with h5py.File(task.flight_folder(index) / "streams.h5") as streams:
        return np.asarray(streams["total"][:, slice(first, first + count)])


def write_sky(path: Path, nside: int) -> None:
    """Writes a sky of white noise that is about as bright as the CMB."""
    sky = np.random.default_rng(1).normal(size=(3, 12 * nside**2)) * [[1e-4], [3e-6], [3e-6]]
    healpy.write_map(path, sky, nest=True, coord="E", column_units="K_CMB", dtype=np.float32, overwrite=True)


def time_flight(comm: Any, task: Task, fly: Callable[[Flight], Callable[[], Result]]) -> Result:
    """Times `fly`, which simulates and destripes, and returns a way to collect its results afterwards."""
    (flight,) = task.flights
    if comm.rank == 0:
        write_sky(task.sky_path, flight.nside)
    comm.barrier()
    # A short flight does the imports and the compilation, and leaves the peak of memory to the long one.
    fly(replace(flight, duration_s=4 * flight.baseline_s * comm.size, observations=comm.size, tolerance=0.1))
    collectors = []
    seconds = timed(comm, lambda: collectors.append(fly(flight)))
    peak_gb = comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9)
    result = collectors[0]()
    residual = result.pop("map") - healpy.read_map(task.sky_path, field=None, nest=True)
    return {**result, "seconds": seconds, "peak_gb": peak_gb, "residual": residual}
