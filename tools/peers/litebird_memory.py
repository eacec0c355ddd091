"""Destripes a litebird_sim Simulation with its own method and with ringscan's."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import astropy.time
import litebird_sim as lbs
import numpy as np
from ringscan.litebird import make_destriped_map

from .litebird_peer import WORLD, detector, parameters, threshold
from .side_by_side import relative, wall_and_cpu
from .task import DETECTORS, Result, Scan, Task, serve

QUIET: dict[str, Any] = {"callback": None, "append_to_report": False}


def simulation(scan: Scan, folder: str, wobble: bool = False, **division: Any) -> Any:
    sim = lbs.Simulation(
        base_path=folder,
        start_time=astropy.time.Time("2030-01-01") if scan.dates else 1000.0,
        duration_s=scan.files * scan.file_s,
        random_seed=1,
        imo=lbs.Imo(flatfile_location=lbs.PTEP_IMO_LOCATION),
    )
    strategy = lbs.SpinningScanningStrategy(np.radians(45), 1 / 5580, 1 / 78)
    sim.set_scanning_strategy(strategy, delta_time_s=2.0, append_to_report=False)
    sim.set_instrument(lbs.InstrumentInfo(name="satellite", spin_boresight_angle_rad=np.radians(50)))
    detectors = [replace(detector(scan, index), wafer=f"L0{index % 2}") for index in range(DETECTORS)]
    if wobble:
        knots = sim.spin2ecliptic_quats
        tilts = np.outer(np.sin(np.arange(len(knots.quats)) / 50), [0.02, 0, 0.1, 0]) + [0, 0, 0, 1]
        detectors[1].quat = lbs.RotQuaternion(tilts, knots.start_time, knots.sampling_rate_hz)
    sim.create_observations(detectors, **division or {"num_of_obs_per_detector": scan.files})
    if scan.hwp:
        sim.set_hwp(lbs.IdealHWP(ang_speed_radpsec=1.78, start_angle_rad=0.3))
    sim.prepare_pointings(append_to_report=False)
    if scan.full_pointings:
        sim.precompute_pointings()
    sim.add_noise(append_to_report=False)
    return sim


def solver(scan: Scan, sim: Any) -> Any:
    length = round(scan.baseline_s * scan.rate_hz)
    return parameters(scan.frame, length, 2000, threshold(sim.observations, length, scan.tolerance))


def differences(scan: Scan, sim: Any, **options: Any) -> list[float]:
    options = {"params": solver(scan, sim), **QUIET, **options}
    ours = make_destriped_map(sim, scan.nside, **options)
    theirs = sim.make_destriped_map(scan.nside, **options)
    pairs = [(ours.hit_map, theirs.hit_map), (ours.binned_map, theirs.binned_map)]
    pairs.append((ours.nobs_matrix_cholesky.nobs_matrix, theirs.nobs_matrix_cholesky.nobs_matrix))
    main = "binned_map" if theirs.destriped_map is None else "destriped_map"
    for name in ("baselines", "baseline_errors", "baseline_lengths") * (main == "destriped_map"):
        pairs += zip(getattr(ours, name), getattr(theirs, name), strict=True)
    worst = max(WORLD.allgather(max(relative(*pair) for pair in pairs)))
    return [max(map(relative, getattr(ours, main), getattr(theirs, main))), worst]


def maps(task: Task) -> Result:
    scan, folder = task.scan, task.folder
    usual, stored = simulation(scan, folder), replace(scan, full_pointings=True)
    plain = replace(scan, hwp=False, frame="ecliptic", dates=True)
    for ob in usual.observations:
        ob.sky = np.sin(np.arange(ob.tod.size) / 70, dtype=np.float32).reshape(ob.tod.shape) / 1e4
    cases = {
        "plate": differences(scan, usual),
        "no plate, dates": differences(plain, simulation(plain, folder)),
        "stored angles": differences(stored, simulation(stored, folder)),
        "moving detector": differences(scan, simulation(scan, folder, wobble=True)),
        "splits, components": differences(
            scan, usual, components=["tod", "sky"], detector_split="waferL01", time_split="odd"
        ),
        "binning alone": differences(scan, usual, params=lbs.DestriperParameters(samples_per_baseline=None)),
    }
    for name in ("time", "det") * (WORLD.size > 1):
        blocks: dict[str, Any] = {f"n_blocks_{name}": WORLD.size, "split_list_over_processes": False}
        cases[f"n_blocks_{name}"] = differences(scan, simulation(scan, folder, **blocks))
    return {"cases": list(cases), "differences": list(cases.values())}


def times(task: Task) -> Result:
    scan, sim, last = task.scan, simulation(task.scan, task.folder), {}
    params = solver(scan, sim)

    def ours() -> None:
        last["ours"] = make_destriped_map(sim, scan.nside, params, **QUIET).destriped_map

    def theirs() -> None:
        last["theirs"] = sim.make_destriped_map(scan.nside, params, **QUIET).destriped_map

    sim.make_destriped_map(scan.nside, replace(params, iter_max=3), **QUIET)  # This compiles its kernels.
    return {
        "ours": wall_and_cpu(WORLD, ours, 1 + task.repeats)[1:],
        "theirs": wall_and_cpu(WORLD, theirs, 1),
        "ways": [""],
        "difference": max(map(relative, last["ours"], last["theirs"])),
        "samples": WORLD.allreduce(sum(ob.tod.size for ob in sim.observations)),
    }


if __name__ == "__main__":
    serve(WORLD, maps, times)
