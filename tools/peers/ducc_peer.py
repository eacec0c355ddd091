"""Writes a sky and a beam, and times ducc0's totalconvolve on them. Runs alone, with threads."""

from __future__ import annotations

import json
import sys
import time
from typing import Any

import ducc0
import healpy
import numpy as np

from . import convolution
from .convolution import ACCURACY, MMAX, Convolution
from .task import Array

ELLIPTICITY, ORIENTATION_DEG = 1.3, 35
FACTORS = (100, 30, 10, 3, 1, 0.5, 0.3, 0.2, 0.1, 0.03)
#: Cheapest first. ducc0's error is well below its epsilon, so equal epsilons would not be equal accuracy.
CHOICES = [(single, factor * ACCURACY) for single in (True, False) for factor in FACTORS]


def write_sky(job: Convolution) -> Array:
    """T, E and B with a flat D_l, and enough polarisation for a wrong convention to show."""
    ell, order = healpy.Alm.getlm(job.lmax)
    real, imaginary = np.random.default_rng(1).normal(size=(2, 3, len(ell)))
    alm: Array = (real + 1j * (order > 0) * imaginary) * (ell > 1) / (ell + 5) * [[1e-4], [2e-5], [1e-5]]
    healpy.write_alm(str(job.path("sky.fits")), list(alm), overwrite=True)
    return alm


def write_beam(job: Convolution) -> Array:
    """An elliptical Gaussian, polarised along x."""
    theta, phi = healpy.pix2ang(job.lmax, np.arange(12 * job.lmax**2))
    sigma = np.radians(job.fwhm_arcmin / 60) / np.sqrt(8 * np.log(2))
    place = theta * np.exp(1j * (phi - np.radians(ORIENTATION_DEG))) / sigma
    pattern = np.exp(-(place.real**2 / ELLIPTICITY + place.imag**2 * ELLIPTICITY) / 2)
    stokes = [pattern, pattern * np.cos(2 * phi), -pattern * np.sin(2 * phi)]
    blm: Array = healpy.map2alm(stokes, job.lmax, MMAX, iter=0)
    blm /= blm[0, 0].real * np.sqrt(4 * np.pi)
    healpy.write_alm(str(job.path("beam.fits")), list(blm), mmax=MMAX, mmax_in=MMAX, overwrite=True)
    return blm


def pointing(job: Convolution, samples: Array) -> Array:
    """Rows of theta, phi and psi, the Euler angles of the beam's frame (u, v, p)."""
    turn = 2 * np.pi * samples / job.rate_hz
    x, y, z = range(3)
    axes = [np.array([[u], [p]], float) for u, p in ((-1, 0), (0, 0), (0, 1))]
    for axis, angle in (
        (y, np.radians(convolution.ALPHA_DEG)),
        (z, turn / convolution.SPIN_PERIOD_S),
        (y, np.radians(90 - convolution.AMPLITUDE_DEG)),
        (x, turn / convolution.PRECESSION_PERIOD_S),
        (z, turn / (365.25 * 86400)),
    ):
        a, b, cosine, sine = (axis + 1) % 3, (axis + 2) % 3, np.cos(angle), np.sin(angle)
        axes[a], axes[b] = cosine * axes[a] - sine * axes[b], sine * axes[a] + cosine * axes[b]
    u, p = np.array(axes).swapaxes(0, 1)
    theta, phi = np.arctan2(np.hypot(p[x], p[y]), p[z]), np.arctan2(p[y], p[x])
    psi = np.arctan2(p[x] * u[y] - p[y] * u[x], -u[z])
    return np.stack([theta, phi % (2 * np.pi), psi % (2 * np.pi)], axis=1)


def interpolator(job: Convolution, alm: Array, blm: Array, single: bool, epsilon: float) -> Any:
    module = ducc0.totalconvolve
    kind, dtype = (module.Interpolator_f, "c8") if single else (module.Interpolator, "c16")
    return kind(
        alm.astype(dtype), blm.astype(dtype), False, job.lmax, MMAX, npoints=job.samples,
        sigma_min=1.2, sigma_max=2.5, epsilon=epsilon, nthreads=job.threads,
    )


def cheapest(job: Convolution, alm: Array, blm: Array, angles: Array, exact: Array) -> tuple[bool, float]:
    """The first of CHOICES whose error at these angles is within the accuracy."""
    for single, epsilon in CHOICES:
        found = interpolator(job, alm, blm, single, epsilon).interpol(angles.astype("f4" if single else "f8"))
        if np.std(found[0] - exact) <= job.error * np.std(exact):
            return single, epsilon
    sys.exit(f"ducc0 does not reach an accuracy of {job.error:g}")


def main() -> None:
    job = Convolution(**json.loads(sys.argv[1]))
    ducc0.misc.resize_thread_pool(job.threads)
    alm, blm = write_sky(job), write_beam(job)
    samples = np.arange(job.samples)
    some = pointing(job, samples[job.checked])
    exact = interpolator(job, alm, blm, False, 1e-8).interpol(some)[0]
    single, epsilon = cheapest(job, alm, blm, some, exact)
    pieces = np.array_split(samples, job.samples // 500_000 + 1)
    angles = np.concatenate([pointing(job, piece).astype("f4" if single else "f8") for piece in pieces])
    start = time.perf_counter()
    ready = interpolator(job, alm, blm, single, epsilon)
    middle = time.perf_counter()
    found = ready.interpol(angles)[0]
    end = time.perf_counter()
    np.savez(
        job.path("result.npz"), set_up_s=middle - start, samples_s=end - middle, exact=exact,
        found=found[job.checked], single=single, epsilon=epsilon,
    )


if __name__ == "__main__":
    main()
