"""Destripes a TOAST Data with its own MapMaker and with ringscan's."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import astropy.units as u
import healpy
import numpy as np
import toast
import toast.ops
import toast.templates
from ringscan.toast import MapMaker

from .side_by_side import relative, wall_and_cpu
from .task import DETECTORS, GIVEN_POINTING, Array, Result, Scan, Task, serve
from .toast_peer import WORLD, binning, observe_noise, schedule_of, telescope
from .toast_prior import ExactOffset

PRODUCTS = ("map", "binmap", "noiseweighted_map", "hits", "cov", "invcov", "rcond")


def simulation(scan: Scan, group: int = 1, by_time: bool = False) -> Any:
    """Each group of ranks shares its observations by detector, or else by time."""
    data = toast.Data(toast.Comm(world=WORLD, groupsize=group))
    instrument = telescope(scan.rate_hz, scan.knee_hz, DETECTORS, False, leakage=0.02)
    observe_noise(data, scan, instrument, schedule_of(scan))
    for ob in data.obs if by_time else []:
        ob.redistribute(1, times="times", override_sample_sets=None)
    for ob in data.obs if scan.flags else []:
        count, first = ob.n_local_samples, ob.local_detectors[0]
        if ob.comm_col_rank == 0:
            ob.shared["flags"].data[3:9] = 1
        ob.detdata["flags"][first, 220:450] = 2
        ob.detdata["flags"][first, 530:535] = 64  # This bit does not keep a sample out of a map.
        ob.detdata["signal"].data[:, 3:9] = ob.detdata["signal"][first, 220:450] = 1e3
        spans = [(0, count // 3), (count // 3 + 77, count - 10)]
        ob.intervals["parts"] = toast.IntervalList(ob.shared["times"].data, samplespans=spans)
        ob.update_local_detector_flags({name: 1 for name in ob.local_detectors if name == "d3"})
    WORLD.barrier()
    return data


def operator(kind: Any, scan: Scan, folder: str, prior: str = "", **traits: Any) -> Any:
    """Returns a map-maker of that class. With `prior`, TOAST's has its "own" prior, or the "exact" one."""
    offsets = (ExactOffset if prior == "exact" and kind is not MapMaker else toast.templates.Offset)(
        step_time=scan.baseline_s * u.s,
        noise_model="noise_model",
        good_fraction=0,
        use_noise_prior=bool(prior),
    )
    binner = binning(scan)
    binner.pixel_pointing.view = binner.stokes_weights.view = "parts" if scan.flags else None
    binner.pixel_pointing.nest, binner.stokes_weights.IAU = not scan.flags, scan.flags
    usual = {
        "name": "ours" if kind is MapMaker else "theirs",
        "template_matrix": toast.ops.TemplateMatrix(templates=[offsets]),
        "convergence": scan.tolerance**2,
        "iter_min": 2000,  # Without this, TOAST may give up early.
        "iter_max": 2000,
        "solve_rcond_threshold": 0.01,
        "map_rcond_threshold": 0.01,
        "keep_final_products": True,
        "output_dir": folder,
    }
    return kind(binning=binner, **{**usual, **traits})


def differences(task: Task, scan: Scan, data: Any, masked: bool = False, **traits: Any) -> list[float]:
    """Returns how much the two map-makers' written maps differ, and the most that any other product does."""
    if masked:
        pixels = binning(scan).pixel_pointing
        toast.ops.BuildPixelDistribution(pixel_dist="pixel_dist", pixel_pointing=pixels).apply(data)
        data["mask"], traits["mask"] = toast.PixelData(data["pixel_dist"], np.uint8), "mask"
        data["mask"].data[:, ::7] = 1
    for kind in (toast.ops.MapMaker, MapMaker):
        operator(kind, scan, task.folder, write_invcov=True, save_cleaned=True, **traits).apply(data)
    data["theirs_noiseweighted_map"].data[data["theirs_rcond"].data[..., 0] == 0] = 0  # Ours is zero there.
    pairs = [(data[f"ours_{name}"], data[f"theirs_{name}"]) for name in PRODUCTS]
    for ob in data.obs:
        if "theirs_cleaned" in ob.detdata:
            pairs.append((ob.detdata["ours_cleaned"], ob.detdata["theirs_cleaned"]))
    alike = all((a.units, a.dtype) == (b.units, b.dtype) for a, b in pairs)
    worst = max(WORLD.allgather(max(relative(a.data, b.data) for a, b in pairs) if alike else np.inf))
    return [max(map(relative, written(task, "ours"), written(task, "theirs"))), worst]


def written(task: Task, name: str) -> Array:
    return np.array(healpy.read_map(Path(task.folder, f"{name}_map.fits"), field=None), float, ndmin=2)


def prior_errors(task: Task, scan: Scan) -> list[float]:
    """Returns how far our map and TOAST's are from TOAST's with the exact prior, whatever I's level."""
    data = simulation(scan)
    found: list[Array] = []
    for kind, prior in ((toast.ops.MapMaker, "exact"), (MapMaker, "own"), (toast.ops.MapMaker, "own")):
        operator(kind, scan, task.folder, prior, name=f"prior{len(found)}").apply(data)
        WORLD.barrier()
        stokes = written(task, f"prior{len(found)}")
        stokes = stokes[:, (stokes[0] != 0) & ~healpy.mask_bad(stokes[0])]
        stokes[0] -= stokes[0].mean()
        found.append(stokes)
    return [max(map(relative, each, found[0])) for each in found[1:]]


def maps(task: Task) -> Result:
    scan = task.scan
    plain, flagged = replace(scan, hwp=False, frame="equatorial"), replace(scan, flags=True)
    cases = {
        "plate": differences(task, scan, simulation(scan)),
        "no plate, pattern": differences(task, plain, simulation(plain), pattern="d[012]"),
        "I alone": differences(task, replace(scan, stokes="I"), simulation(scan)),
        "flags, view, IAU": differences(task, flagged, simulation(flagged)),
        "mask": differences(task, scan, simulation(scan), masked=True),
        "prior": differences(task, replace(scan, baseline_s=2), simulation(scan), prior="own"),
        "binning alone": differences(task, scan, simulation(scan), template_matrix=None),
    }
    if WORLD.size > 1:
        cases["shared by detector"] = differences(task, flagged, simulation(flagged, WORLD.size))
        cases["shared by time"] = differences(task, scan, simulation(scan, WORLD.size, by_time=True))
    errors = prior_errors(task, replace(scan, baseline_s=2))
    return {"cases": list(cases), "differences": list(cases.values()), "prior_errors": errors}


def times(task: Task) -> Result:
    """Times both map-makers, without files.

    By default TOAST expands the pointing in every pass. With `full_pointing` it does so in its first call,
    and keeps it for the second.
    """
    data = simulation(task.scan)
    traits: dict[str, Any] = {f"write_{name}": False for name in PRODUCTS}

    def seconds(kind: Any, full_pointing: bool, calls: int) -> Any:
        mapper = operator(kind, task.scan, task.folder, **traits)
        mapper.binning.full_pointing = full_pointing

        def work() -> None:
            data.pop(f"{mapper.name}_solve_amplitudes", None)
            mapper.apply(data)

        return wall_and_cpu(WORLD, work, calls)

    return {
        "theirs": [*seconds(toast.ops.MapMaker, False, 1), *seconds(toast.ops.MapMaker, True, 2)],
        "ours": seconds(MapMaker, True, 1 + task.repeats)[1:],
        "ways": [" by default", " expanding its pointing once", GIVEN_POINTING],
        "difference": max(WORLD.allgather(relative(data["ours_map"].data, data["theirs_map"].data))),
        "samples": WORLD.allreduce(sum(ob.detdata["signal"].data.size for ob in data.obs)),
    }


if __name__ == "__main__":
    serve(WORLD, maps, times)
