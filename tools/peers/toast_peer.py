"""Has TOAST 3 write files, destripe them, draw noise and fly our continuous scans."""

from __future__ import annotations

from datetime import datetime, timezone
from pathlib import Path
from typing import Any, Callable

import astropy.units as u
import healpy
import numpy as np
import toast
import toast.ops
import toast.qarray
import toast.templates
from astropy.table import QTable
from mpi4py import MPI
from toast.schedule_sim_satellite import create_satellite_schedule

from .flight import Detector, Flight
from .peer_flights import our_samples, time_flight
from .task import DETECTORS, Array, Result, Scan, Task, serve, timed, write_reference

WORLD = MPI.COMM_WORLD
FRAMES = {"equatorial": "C", "ecliptic": "E", "galactic": "G"}


def empty_data() -> Any:
    """Each rank takes whole observations, which needs the least communication."""
    return toast.Data(toast.Comm(world=WORLD, groupsize=1))


def telescope(
    rate_hz: float, knee_hz: float, detectors: int, one_beam: bool, leakage: float = 0, slope: float = 1
) -> Any:
    index = np.arange(detectors)
    spread = np.zeros(detectors) if one_beam else index
    gamma = np.radians([0, 90, 45, 135])[:detectors] + 0.1 * spread
    table = QTable(
        {
            "name": [f"d{each}" for each in index],
            "quat": toast.qarray.from_iso_angles(0.02 * spread, 1.0 * spread, gamma - spread).reshape(-1, 4),
            "gamma": gamma * u.rad,
            "pol_leakage": leakage * spread,
            "bandcenter": np.full(detectors, 100.0) * u.GHz,
            "bandwidth": np.full(detectors, 20.0) * u.GHz,
            "psd_net": (50 + 10 * spread) * u.uK * u.s**0.5,
            "psd_fknee": np.full(detectors, 1000 * knee_hz) * u.mHz,
            "psd_fmin": np.full(detectors, 1e-5) * u.Hz,
            "psd_alpha": np.full(detectors, float(slope)),
        }
    )
    focalplane = toast.Focalplane(detector_data=table, sample_rate=rate_hz * u.Hz, field_of_view=10 * u.deg)
    return toast.Telescope("satellite", focalplane=focalplane, site=toast.SpaceSite("L2"))


def binning(scan: Scan) -> Any:
    pointing = toast.ops.PointingDetectorSimple(coord_in="C", coord_out=FRAMES[scan.frame])
    return toast.ops.BinMap(
        pixel_pointing=toast.ops.PixelsHealpix(
            detector_pointing=pointing, nside=scan.nside, nside_submap=min(16, scan.nside)
        ),
        stokes_weights=toast.ops.StokesWeights(
            detector_pointing=pointing, mode=scan.stokes, hwp_angle="hwp_angle" if scan.hwp else None
        ),
        full_pointing=True,
    )


def map_maker(scan: Scan, folder: str) -> Any:
    # As in ringscan, every baseline that has a sample counts, and pixels need a condition number below 100.
    offsets = toast.templates.Offset(
        step_time=scan.baseline_s * u.s, noise_model="noise_model", good_fraction=0
    )
    return toast.ops.MapMaker(
        name="toast",
        binning=binning(scan),
        template_matrix=toast.ops.TemplateMatrix(templates=[offsets]),
        convergence=scan.tolerance**2,
        iter_max=2000,
        solve_rcond_threshold=0.01,
        map_rcond_threshold=0.01,
        write_binmap=False,
        write_hits=False,
        write_cov=False,
        write_rcond=False,
        output_dir=folder,
    )


def written_map(folder: str) -> Array:
    values = np.atleast_2d(healpy.read_map(Path(folder, "toast_map.fits"), field=None, nest=True))
    return np.where((values == 0).all(axis=0), np.nan, values)


def schedule_of(scan: Scan) -> Any:
    return create_satellite_schedule(
        prefix="scan",
        mission_start=datetime(2030, 1, 1, tzinfo=timezone.utc),
        num_observations=scan.files,
        observation_time=scan.file_s * u.s,
        gap_time=60 * u.s,
        prec_period=93 * u.min,
        spin_period=1.3 * u.min,
    )


def observe_noise(data: Any, scan: Scan, instrument: Any, schedule: Any) -> None:
    toast.ops.SimSatellite(
        telescope=instrument,
        schedule=schedule,
        spin_angle=50 * u.deg,
        prec_angle=45 * u.deg,
        hwp_angle="hwp_angle" if scan.hwp else None,
        hwp_rpm=17.0 if scan.hwp else None,
    ).apply(data)
    toast.ops.DefaultNoiseModel().apply(data)
    toast.ops.SimNoise().apply(data)


def write(task: Task) -> Result:
    scan, data = task.scan, empty_data()
    schedule = schedule_of(scan)
    for index, observation in enumerate(schedule.scans):
        observation.name = f"scan{index:04}"
    # TOAST 3.0.6 cannot load its own file if a detector leaks, so only the pointing references have leakage.
    leakage = 0.02 if scan.reference else 0
    instrument = telescope(scan.rate_hz, scan.knee_hz, DETECTORS, scan.one_beam, leakage, scan.slope)
    observe_noise(data, scan, instrument, schedule)
    for ob in data.obs if scan.flags else []:
        ob.shared["flags"].data[3:9] = 1
        ob.detdata["flags"]["d1", 20:23] = 2
        ob.detdata["flags"]["d2", 30:35] = 64  # This bit does not keep a sample out of a map.
        ob.detdata["signal"].data[:, 3:9] = ob.detdata["signal"]["d1", 20:23] = 1e3
    for ob in data.obs:
        ob["purpose"] = "comparison"  # TOAST 3.0.6 cannot load an observation that has no plain metadata.
    toast.ops.SaveHDF5(
        volume=str(Path(task.folder, "streams")),
        volume_index=None,
        force_serial=True,
        shared=["times", "flags", "boresight_radec"] + ["hwp_angle"] * scan.hwp,
    ).apply(data)
    if scan.reference:
        binner = binning(scan)
        binner.pixel_pointing.apply(data)
        binner.stokes_weights.apply(data)
        write_reference(
            task,
            [np.where(ob.detdata["signal"].data == 1e3, -1, ob.detdata["pixels"].data) for ob in data.obs],
            [ob.detdata["weights"].data[..., 1:] for ob in data.obs],
        )
    return {}


def destripe(task: Task) -> Result:
    def from_files() -> None:
        data = empty_data()
        toast.ops.LoadHDF5(files=[str(path) for path in task.stream_files()], force_serial=True).apply(data)
        map_maker(task.scan, task.folder).apply(data)

    seconds = [timed(WORLD, from_files) for _ in range(1 + task.repeats)]
    return {"seconds": seconds[1:], "map": written_map(task.folder)}


def noise(task: Task) -> Result:
    """Times drawing raw samples, without the oversampling that TOAST does by default, and averaging them."""
    year = task.year
    frequencies = np.geomspace(1e-9, year.rate_hz / 2, 80)

    def draw() -> None:
        for series in range(WORLD.rank, year.noise_rings // 8, WORLD.size):
            raw = toast.ops.sim_tod_noise.sim_noise_timestream(
                sindx=series,
                rate=year.rate_hz,
                samples=year.raw_samples(8),
                oversample=1,
                freq=frequencies,
                psd=1 + year.knee_hz / frequencies,
            )
            np.asarray(raw).reshape(8, year.spins, -1).mean(axis=1)

    return {"seconds": [timed(WORLD, draw) for _ in range(1 + task.repeats)][1:]}


def fill(ob: Any, signal: Array, **shared: Array) -> None:
    for name, column in {**shared, "flags": np.zeros(ob.n_local_samples, np.uint8)}.items():
        ob.shared.create_column(name, column.shape, dtype=column.dtype)
        ob.shared[name].set(column)
    ob.detdata.create("signal", units=u.K)
    ob.detdata.create("flags", dtype=np.uint8)
    ob.detdata["signal"].data[:] = signal


def destripe_year(task: Task) -> Result:
    """Times the destriping of averaged rings, with the pointing already expanded."""
    year, data = task.year, empty_data()
    pixels, values = year.read_share(WORLD.rank, WORLD.size)
    ob = toast.Observation(
        data.comm, telescope(year.rate_hz, year.knee_hz, 1, True), len(pixels), name=f"rings{WORLD.rank}"
    )
    boresight = toast.qarray.from_iso_angles(*healpy.pix2ang(year.nside, pixels, nest=True), 0.0 * pixels)
    fill(ob, values, times=np.arange(len(pixels)) / year.rate_hz, boresight_radec=boresight)
    data.obs.append(ob)
    toast.ops.DefaultNoiseModel().apply(data)
    scan = Scan(
        hwp=False,
        nside=year.nside,
        frame="equatorial",
        stokes="I",
        tolerance=year.tolerance,
        baseline_s=year.samples_per_ring / year.rate_hz,
    )
    seconds = [
        timed(WORLD, lambda: map_maker(scan, task.folder).apply(data)) for _ in range(1 + task.repeats)
    ]
    return {"seconds": seconds[1:], "map": written_map(task.folder)}


def flown_telescope(flight: Flight) -> Any:
    """Returns the flight's focal plane as TOAST's, whose x axis is our u."""
    ours: dict[str, Any] = dict(zip(Detector._fields, map(np.array, zip(*flight.detectors))))
    theta, phi, gamma = (np.radians(ours[f"{name}_deg"]) for name in ("theta", "phi", "polarisation"))
    ones = np.ones(len(flight.detectors))
    table = QTable(
        {
            "name": ours["name"],
            "quat": toast.qarray.from_iso_angles(theta, phi, gamma - phi).reshape(-1, 4),
            "gamma": gamma * u.rad,
            "pol_leakage": (1 - ours["efficiency"]) / (1 + ours["efficiency"]),
            "bandcenter": 140 * ones * u.GHz,
            "bandwidth": 42 * ones * u.GHz,
            "psd_net": ours["net_uk_sqrt_s"] * u.uK * u.s**0.5,
            "psd_fknee": ours["knee_hz"] * u.Hz,
            "psd_fmin": ours["fmin_hz"] * u.Hz,
            "psd_alpha": ones,
        }
    )
    plane = toast.Focalplane(detector_data=table, sample_rate=flight.rate_hz * u.Hz, field_of_view=20 * u.deg)
    return toast.Telescope("satellite", focalplane=plane, site=toast.SpaceSite("L2"))


def flight_map_maker(flight: Flight, folder: str) -> Any:
    """Returns a map-maker in the frame of the boresight, which TOAST calls equatorial."""
    scan = Scan(
        hwp=flight.plate_rpm != 0,
        nside=flight.nside,
        frame="equatorial",
        baseline_s=flight.baseline_s,
        tolerance=flight.tolerance,
    )
    return map_maker(scan, folder)


def destripe_ours(task: Task) -> Result:
    result = {}
    for index, flight in enumerate(task.flights):
        data, count = empty_data(), flight.samples // flight.observations
        for piece in range(WORLD.rank, flight.observations, WORLD.size):
            times = (piece * count + np.arange(count)) / flight.rate_hz
            plate = np.radians(flight.plate_phase_deg + 6 * flight.plate_rpm * times) % (2 * np.pi)
            ob = toast.Observation(data.comm, flown_telescope(flight), count, name=f"piece{piece}")
            signal = our_samples(task, index, piece * count, count)
            # TOAST's own satellite starts elsewhere, and follows the Earth's true orbit.
            angles = np.load(task.attitudes_path(index))[piece * count:][:count]
            boresight = toast.qarray.from_iso_angles(*np.ascontiguousarray(angles.T))
            fill(ob, signal, times=times, boresight_radec=boresight, hwp_angle=plate)
            data.obs.append(ob)
        toast.ops.DefaultNoiseModel().apply(data)
        flight_map_maker(flight, task.folder).apply(data)
        WORLD.barrier()
        result[f"map{index}"] = written_map(task.folder)
    return result


def simulate_and_destripe(task: Task) -> Result:
    def fly(flight: Flight) -> Callable[[], Result]:
        data, mapper = empty_data(), flight_map_maker(flight, task.folder)
        schedule = create_satellite_schedule(
            prefix="scan",
            mission_start=datetime(2030, 1, 1, tzinfo=timezone.utc),
            num_observations=flight.observations,
            observation_time=flight.duration_s / flight.observations * u.s,
            gap_time=0 * u.s,
            prec_period=flight.precession_period_s * u.s,
            spin_period=flight.spin_period_s * u.s,
        )
        toast.ops.SimSatellite(
            telescope=flown_telescope(flight),
            schedule=schedule,
            spin_angle=flight.alpha_deg * u.deg,
            prec_angle=flight.amplitude_deg * u.deg,
            hwp_angle="hwp_angle",
            hwp_rpm=float(flight.plate_rpm),
        ).apply(data)
        toast.ops.DefaultNoiseModel().apply(data)
        # The pointing is expanded once, for the sky and the map-maker.
        pixels, weights = mapper.binning.pixel_pointing, mapper.binning.stokes_weights
        pixels.apply(data)
        weights.apply(data)
        toast.ops.ScanHealpixMap(
            file=str(task.sky_path), pixel_pointing=pixels, stokes_weights=weights, save_pointing=True
        ).apply(data)
        toast.ops.SimNoise().apply(data)
        mapper.apply(data)
        return lambda: {"map": written_map(task.folder)}

    return time_flight(WORLD, task, fly)


if __name__ == "__main__":
    serve(WORLD, write, destripe, noise, destripe_year, destripe_ours, simulate_and_destripe)
