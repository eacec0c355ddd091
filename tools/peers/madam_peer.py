"""Has a built libmadam destripe a year of rings, through its C interface."""

from __future__ import annotations

import ctypes
from pathlib import Path
from typing import Any

import healpy
import numpy as np
from mpi4py import MPI

from .task import Array, Result, Task, Year, serve, timed

WORLD = MPI.COMM_WORLD


def call(function: Any, *arguments: Array | int | str) -> None:
    """Madam takes the Fortran communicator as an int, then counts as longs, strings and arrays."""

    def for_c(value: Array | int | str) -> object:
        if isinstance(value, int):
            return ctypes.c_long(value)
        return value.encode() if isinstance(value, str) else ctypes.c_void_p(value.ctypes.data)

    function(ctypes.c_int(WORLD.py2f()), *map(for_c, arguments))


def spectrum(year: Year) -> tuple[Array, Array]:
    """Returns the noise spectrum of rings laid end to end, whose offsets no averaging of spins reduces."""
    hz = np.geomspace(1e-5, year.rate_hz, 2000)
    slow = hz < year.rate_hz / year.samples_per_ring / 2
    return hz, (1 + year.knee_hz / hz * np.where(slow, year.spins, 1)) / year.rate_hz


def destripe_year(task: Task) -> Result:
    """Times whole solutions, then those of Monte Carlo mode, which keeps what the pointing decides."""
    year, library = task.year, ctypes.CDLL(task.library)
    all_pixels, all_values = year.read_share(WORLD.rank, WORLD.size)
    count = len(all_pixels)
    times = (WORLD.scan(count) - count + np.arange(count)) / year.rate_hz
    ring_starts = np.arange(0, count, year.samples_per_ring, dtype=np.int64)
    weights = np.ones(count, np.float32)
    hz, power = spectrum(year)
    parameters = {
        "info": 0,
        "fsample": year.rate_hz,
        "base_first": year.samples_per_ring / year.rate_hz / max(1, year.prior_baselines),
        "nside_map": year.nside,
        "nside_cross": year.nside,
        "nside_submap": min(16, year.nside),
        "temperature_only": "T",
        "kfirst": "T",
        "kfilter": "T" if year.prior_baselines else "F",
        "precond_width_min": 10,
        "precond_width_max": 100,
        "cglimit": year.tolerance**2,
        "iter_max": 2000,
        "allreduce": "T",
        "concatenate_messages": "T",
        "write_map": "T",
        "write_binmap": "F",
        "write_hits": "F",
        "path_output": f"{task.folder}/",
        "file_root": "madam",
    }
    # Madam renumbers the pixels and cleans the values in place.
    pixels, values = all_pixels.astype(np.int32), all_values.copy()
    map_path = Path(task.folder, "madam_map.fits")

    def solve(monte_carlo: str) -> None:
        text = "".join(f"{key} = {value};" for key, value in parameters.items()) + f"mcmode = {monte_carlo}"
        # The last six arguments describe a noise spectrum, which only a filter uses.
        call(
            library.destripe,
            text,
            1,
            "detector",
            np.ones(1),
            count,
            1,
            times,
            pixels,
            weights,
            values,
            len(ring_starts),
            ring_starts,
            np.ones(1, np.int64),
            1,
            np.zeros(1),
            len(hz),
            hz,
            len(hz),
            power,
        )

    def time_of(work: Any, fresh_pixels: bool) -> float:
        if WORLD.rank == 0:
            map_path.unlink(missing_ok=True)
        values[:] = all_values
        if fresh_pixels:
            pixels[:] = all_pixels
        return timed(WORLD, work)

    def solve_again() -> None:
        call(library.destripe_with_cache, 1, count, 1, times, pixels, weights, values, "")

    def written_map() -> Array:
        written = healpy.read_map(map_path, nest=True, dtype=float)
        return np.where(healpy.mask_bad(written), np.nan, written)[None]

    whole = [time_of(lambda: solve("F"), True) for _ in range(1 + task.repeats)]
    whole_map = written_map()
    if year.prior_baselines:
        return {"seconds": whole[1:], "map": whole_map}
    WORLD.barrier()
    time_of(lambda: solve("T"), True)
    cached = [time_of(solve_again, False) for _ in range(task.repeats)]
    return {"seconds": whole[1:], "map": whole_map, "mc_seconds": cached, "mc_map": written_map()}


if __name__ == "__main__":
    serve(WORLD, destripe_year)
