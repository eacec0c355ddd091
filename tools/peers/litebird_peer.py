"""Has litebird_sim write files, destripe them and draw noise."""
from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any

import astropy.time
import healpy
import litebird_sim as lbs
import numpy as np
from litebird_sim.mapmaking.common import _compute_pixel_indices
from mpi4py import MPI

from .task import Array, Result, Scan, Task, serve, timed, write_reference

WORLD = MPI.COMM_WORLD
FRAMES = {"ecliptic": lbs.CoordinateSystem.Ecliptic, "galactic": lbs.CoordinateSystem.Galactic}


def detector(scan: Scan, index: int) -> Any:
    spread = 0 if scan.one_beam else index
    quaternion = np.array([0.01 * spread, -0.004 * spread, 0.2 * spread, 1])
    return lbs.DetectorInfo(
        name=f"d{index}", sampling_rate_hz=scan.rate_hz, quat=quaternion / np.linalg.norm(quaternion),
        net_ukrts=50.0 + 10 * spread, fknee_mhz=50.0, fmin_hz=1e-5, alpha=1.0, bandcenter_ghz=100.0,
        pol_angle_rad=float(np.radians([0, 90, 45, 135][index])) + 0.1 * spread,
        pol_efficiency=1 - 0.03 * spread)


def write_pointing_reference(task: Task, observations: list[Any]) -> None:
    pixels, weights = [], []
    for ob in observations:
        pixel, angle = _compute_pixel_indices(
            lbs.mapmaking.common.Healpix_Base(task.scan.nside, "NEST"), ob.get_pointings, ob.pol_angle_rad,
            ob.n_detectors, ob.n_samples, ob.get_hwp_angle() if task.scan.hwp else None,
            FRAMES[task.scan.frame], 1)
        pixels.append(np.where(ob.tod == 1e3, -1, pixel))
        weights.append(np.stack([np.cos(2 * angle), np.sin(2 * angle)], -1) * ob.pol_efficiency[:, None, None])
    write_reference(task, pixels, weights)


def write(task: Task) -> Result:
    scan = task.scan
    start = astropy.time.Time("2029-12-31T23:59:50") if scan.dates else 1000.0
    sim = lbs.Simulation(base_path=task.folder, start_time=start, duration_s=scan.files * scan.file_s,
                         random_seed=1, imo=lbs.Imo(flatfile_location=lbs.PTEP_IMO_LOCATION))
    sim.set_scanning_strategy(lbs.SpinningScanningStrategy(np.radians(45), 1 / 5580, 1 / 78),
                              append_to_report=False)
    sim.set_instrument(lbs.InstrumentInfo(name="satellite", spin_boresight_angle_rad=np.radians(50)))
    sim.create_observations([detector(scan, index) for index in range(4)], num_of_obs_per_detector=scan.files)
    if scan.hwp:
        sim.set_hwp(lbs.IdealHWP(ang_speed_radpsec=1.78, start_angle_rad=0.3))
    sim.prepare_pointings(append_to_report=False)
    sim.add_noise(append_to_report=False)
    for ob in sim.observations if scan.flags else []:
        ob.global_flags = np.zeros(ob.n_samples, np.uint16)
        ob.local_flags = np.zeros(ob.tod.shape, np.uint16)
        ob.global_flags[3:9] = ob.local_flags[1, 20:23] = 2
        ob.tod[:, 3:9] = ob.tod[1, 20:23] = 1e3
    Path(task.folder, "streams").mkdir(exist_ok=True)
    lbs.write_list_of_observations(sim.observations, Path(task.folder, "streams"),
                                   write_full_pointings=scan.full_pointings)
    if scan.reference:
        write_pointing_reference(task, sim.observations)
    return {}


def solve(nside: int, observations: list[Any], parameters: Any, tolerance: float, **options: Any) -> Any:
    """litebird_sim stops on the largest residual, in its own units, so a first step finds their scale."""
    def run(**changes: Any) -> Any:
        return lbs.make_destriped_map(nside, observations, params=dataclasses.replace(parameters, **changes),
                                      callback=None, nthreads=1, **options)

    if parameters.threshold == 0:
        parameters.threshold = tolerance * run(iter_max=2).history_of_stopping_factors[0]
    return run()


def nested_map(result: Any) -> Array:
    values = np.array([healpy.reorder(each, r2n=True) for each in result.destriped_map])
    return np.where(healpy.reorder(result.nobs_matrix_cholesky.valid_pixel, r2n=True), values, np.nan)


def destripe(task: Task) -> Result:
    scan, results = task.scan, []
    parameters = lbs.DestriperParameters(FRAMES[scan.frame], round(scan.baseline_s * scan.rate_hz), 2000, 0)

    def from_files() -> None:
        observations = lbs.read_list_of_observations(task.stream_files())
        results.append(solve(scan.nside, observations, parameters, scan.tolerance,
                             hwp=observations[0].pointing_provider.hwp))

    seconds = [timed(WORLD, from_files) for _ in range(1 + task.repeats)]
    return {"seconds": seconds[1:], "map": nested_map(results[-1])[:len(scan.stokes)],
            "iterations": len(results[-1].history_of_stopping_factors)}


def noise(task: Task) -> Result:
    """Times drawing raw samples and averaging them."""
    year, random = task.year, np.random.default_rng(WORLD.rank)

    def draw() -> None:
        for _ in range(WORLD.rank, year.noise_rings // 8, WORLD.size):
            raw = np.zeros(year.raw_samples(8), np.float32)
            lbs.add_one_over_f_noise(raw, 1000 * year.knee_hz, 0.0, 1.0, 1.0, year.rate_hz, random)
            raw.reshape(8, year.spins, -1).mean(axis=1)

    return {"seconds": [timed(WORLD, draw) for _ in range(1 + task.repeats)][1:]}


if __name__ == "__main__":
    serve(WORLD, write, destripe, noise)
