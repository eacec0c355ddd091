"""Times the optimal map of one continuous scan in pysanepic and in ringscan.Destriper, and compares the maps.

It runs alone on one core, under an interpreter that can import both, and prints its figures as JSON:

    PYTHONPATH=build/python python -m tools.peers.pysanepic_peer '{"days": 1}'
"""

from __future__ import annotations

import json
import sys
import time
from dataclasses import dataclass
from typing import Callable

import healpy
import numpy as np
import pysanepic
import ringscan

from .task import Array

NET_UK_SQRT_S, FMIN_HZ = 50.0, 1e-5


@dataclass(frozen=True)
class Job:
    """LiteBIRD's scan without a plate. The detectors lie in pairs, at places of their own."""

    detectors: int = 4
    days: float = 1.8
    rate_hz: float = 5
    knee_hz: float = 0.05
    slope: float = 1
    nside: int = 64
    #: A solve ends when the residual's norm is this share of the right-hand side's.
    tolerance: float = 1e-6
    #: pysanepic takes its chunks to be independent. They have its default length.
    chunk_s: float = 3600
    #: Each map is timed so often, after a pass that warms caches and compilers. The best time counts.
    repeats: int = 2


@dataclass(frozen=True)
class Stream:
    """What one detector records of an empty sky. Each map-maker gets the pixels in its own ordering."""

    ring_pixels: Array
    nested_pixels: Array
    psi: Array
    values: Array


def rotation(axis: int, angles: Array | float) -> Array:
    first, second = (axis + 1) % 3, (axis + 2) % 3
    matrices = np.broadcast_to(np.eye(3), np.shape(angles) + (3, 3)).copy()
    matrices[..., first, first] = matrices[..., second, second] = np.cos(angles)
    matrices[..., second, first] = np.sin(angles)
    matrices[..., first, second] = -np.sin(angles)
    return matrices


def record(job: Job) -> list[Stream]:
    count = round(job.days * 86400 * job.rate_hz)
    turns = 2 * np.pi * np.arange(count) / job.rate_hz
    telescope = (
        rotation(2, turns / (365.25 * 86400)) @ rotation(1, np.pi / 2) @ rotation(2, turns / 11540.88)
        @ rotation(1, np.radians(45)) @ rotation(2, turns / 1200) @ rotation(1, np.radians(50))
    )
    # The noise is cut from a longer series, so that it is not periodic.
    length = 1 << (2 * count).bit_length()
    raised = np.fft.rfftfreq(length, 1 / job.rate_hz) ** job.slope
    gain = np.sqrt((raised + job.knee_hz**job.slope) / (raised + FMIN_HZ**job.slope))
    random, streams = np.random.default_rng(1), []
    for detector in range(job.detectors):
        pair = detector // 2
        frame = telescope @ rotation(2, 3.0 * pair) @ rotation(1, np.radians(2 + pair % 4))
        theta, phi = healpy.vec2ang(frame[:, :, 2])
        psi = np.arctan2(frame[:, 2, 1], -frame[:, 2, 0]) - 3.0 * pair + np.radians(90 * detector + 45 * pair)
        noise = np.fft.irfft(gain * np.fft.rfft(random.normal(0, sigma_of(job), length)))[:count]
        ring, nested = (healpy.ang2pix(job.nside, theta, phi, nest).astype(np.int32) for nest in (0, 1))
        streams.append(Stream(ring, nested, psi, noise.copy()))
    return streams


def sigma_of(job: Job) -> float:
    return float(1e-6 * NET_UK_SQRT_S * np.sqrt(job.rate_hz))


def their_map(job: Job, streams: list[Stream]) -> tuple[Array, int]:
    noise = pysanepic.OneOverFNoise(
        net_ukrts=NET_UK_SQRT_S, fknee_hz=job.knee_hz, alpha=job.slope, fmin_hz=FMIN_HZ
    )
    data = [
        pysanepic.DetectorData(
            tod=each.values, sampling_rate_hz=job.rate_hz, noise=noise,
            pointing=pysanepic.Pointing(pix=each.ring_pixels, nside=job.nside, psi=each.psi, coordinates="E"),
        )
        for each in streams
    ]
    parameters = pysanepic.GLSParameters(chunk_s=job.chunk_s, tol=job.tolerance**2)
    result = pysanepic.make_maps(data, nside=job.nside, coordinates="E", params=parameters, nthreads=1)
    return np.where(result.maps == healpy.UNSEEN, np.nan, result.maps), result.iterations


def our_result(job: Job, streams: list[Stream]) -> ringscan.Result:
    noise = ringscan.Noise(job.knee_hz, job.slope, FMIN_HZ)
    samples = [
        ringscan.Samples(
            each.nested_pixels, 1024, psi=each.psi, sigmas=sigma_of(job), detector=detector, noise=noise,
            sample_rate_hz=job.rate_hz,
        )
        for detector, each in enumerate(streams)
    ]
    destriper = ringscan.Destriper(
        samples, nside=job.nside,  method="optimal", tolerance=job.tolerance, progress=False
    )
    return destriper.destripe([each.values for each in streams])


def least_seconds(job: Job, work: Callable[[], object]) -> float:
    """Returns the least processor time, which on one thread is the time on a quiet machine."""
    seconds = []
    for _ in range(job.repeats):
        start = time.process_time()
        work()
        seconds.append(time.process_time() - start)
    return min(seconds, default=float("nan"))


def main() -> None:
    job = Job(**json.loads(sys.argv[1] if len(sys.argv) > 1 else "{}"))
    streams = record(job)
    theirs, their_iterations = their_map(job, streams)
    result = our_result(job, streams)
    # Each pixel counts in units of its white noise. Neither map-maker knows the monopole.
    maps = np.array([result["destriped"], theirs[:, healpy.nest2ring(job.nside, np.arange(theirs.shape[1]))]])
    shared = np.isfinite(maps).all(axis=(0, 1))
    maps, white = maps[..., shared], result["sensitivity"][:, shared]
    maps[:, 0] -= np.average(maps[:, 0], axis=1, weights=white[0] ** -2)[:, None]
    our_noise, their_noise = np.sqrt(np.mean((maps / white) ** 2, axis=(1, 2)))
    print(json.dumps({
        "samples": sum(len(each.values) for each in streams),
        "ringscan_s": least_seconds(job, lambda: our_result(job, streams)),
        "pysanepic_s": least_seconds(job, lambda: their_map(job, streams)),
        "ringscan_iterations": result.summary["solver"]["iterations"],
        "pysanepic_iterations": their_iterations,
        "ringscan_noise": our_noise,
        "pysanepic_noise": their_noise,
        "difference": np.sqrt(np.mean(((maps[0] - maps[1]) / white) ** 2)) / our_noise,
    }))


if __name__ == "__main__":
    main()
