"""Writes a sky and a beam, and times ducc0's totalconvolve on them. Runs alone, with threads."""

from __future__ import annotations

import json
import sys
import time
from typing import Any

import ducc0
import healpy
import numpy as np

from .convolution import ACCURACY, MMAX, Convolution
from .task import Array

ELLIPTICITY, ORIENTATION_DEG = 1.3, 35
FACTORS = (100, 30, 10, 3, 1, 0.5, 0.3, 0.2, 0.1, 0.03)
#: The cheapest choice comes first. ducc0's error is well below its epsilon, so that is not simply ours.
CHOICES = [(single, factor * ACCURACY) for single in (True, False) for factor in FACTORS]


def write_sky(job: Convolution) -> Array:
    """Writes T, E and B with a flat D_l, and enough polarisation for a wrong convention to show."""
    ell, order = healpy.Alm.getlm(job.lmax)
    real, imaginary = np.random.default_rng(1).normal(size=(2, 3, len(ell)))
    alm: Array = (real + 1j * (order > 0) * imaginary) * (ell > 1) / (ell + 5) * [[1e-4], [2e-5], [1e-5]]
    healpy.write_alm(str(job.path("sky.fits")), list(alm), overwrite=True)
    return alm


def write_beam(job: Convolution) -> Array:
    """Writes an elliptical Gaussian that is polarised along x."""
    theta, phi = healpy.pix2ang(job.lmax, np.arange(12 * job.lmax**2))
    sigma = np.radians(job.fwhm_arcmin / 60) / np.sqrt(8 * np.log(2))
    place = theta * np.exp(1j * (phi - np.radians(ORIENTATION_DEG))) / sigma
    pattern = np.exp(-(place.real**2 / ELLIPTICITY + place.imag**2 * ELLIPTICITY) / 2)
    stokes = [pattern, pattern * np.cos(2 * phi), -pattern * np.sin(2 * phi)]
    blm: Array = healpy.map2alm(stokes, job.lmax, MMAX, iter=0)
    blm /= blm[0, 0].real * np.sqrt(4 * np.pi)
    healpy.write_alm(str(job.path("beam.fits")), list(blm), mmax=MMAX, mmax_in=MMAX, overwrite=True)
    return blm


def interpolator(job: Convolution, alm: Array, blm: Array, single: bool, epsilon: float) -> Any:
    module = ducc0.totalconvolve
    kind, dtype = (module.Interpolator_f, "c8") if single else (module.Interpolator, "c16")
    return kind(
        alm.astype(dtype), blm.astype(dtype), False, job.lmax, MMAX, npoints=job.samples,
        sigma_min=1.2, sigma_max=2.5, epsilon=epsilon, nthreads=job.threads,
    )


def cheapest(job: Convolution, alm: Array, blm: Array, angles: Array, exact: Array) -> tuple[bool, float]:
    """Returns the first of CHOICES whose error at these angles is within the accuracy."""
    for single, epsilon in CHOICES:
        found = interpolator(job, alm, blm, single, epsilon).interpol(angles.astype("f4" if single else "f8"))
        if np.std(found[0] - exact) <= job.error * np.std(exact):
            return single, epsilon
    sys.exit(f"ducc0 does not reach an accuracy of {job.error:g}")


def main() -> None:
    job = Convolution(**json.loads(sys.argv[1]))
    ducc0.misc.resize_thread_pool(job.threads)
    alm, blm = write_sky(job), write_beam(job)
    attitudes = np.load(job.path("attitudes.npy"), mmap_mode="r")
    some = np.array(attitudes[job.checked])
    exact = interpolator(job, alm, blm, False, 1e-8).interpol(some)[0]
    single, epsilon = cheapest(job, alm, blm, some, exact)
    angles = np.array(attitudes, "f4" if single else "f8")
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
