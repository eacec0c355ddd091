"""`run`, `mc` and Python's Simulation make the same maps of a realisation, for small jobs drawn at random."""

import itertools
import random

import numpy as np
import pytest

from literal_sky import write_plane
from package import needs_engine, ringscan as package
from program import datasets

# Some of these scans cross themselves so little that the engine warns of them.
pytestmark = [needs_engine, pytest.mark.filterwarnings("ignore::ringscan.JobWarning")]

# The three may solve in different ways. Each stops at this relative residual, and a map's relative error is
# at most that times the condition number of the equations, which these jobs keep far below 1e5.
TOLERANCE = 1e-10
ACCURACY = 1e-5
KINDS = list(itertools.product(("continuous", "rings"), ("IQU", "I"), ("prior", "plain"),
                               ("effects", "ideal")))


def draw_scan(draw, mode):
    scan = {"scan.law": draw.choice(["precession", "sinusoid"]), "scan.amplitude_deg": draw.uniform(20, 45),
            "scan.alpha_deg": draw.uniform(50, 85)}
    if mode == "rings":
        rings = draw.randint(30, 70)
        return scan | {"scan.rings": rings, "scan.step_arcmin": 21600 / rings,
                       "scan.cycles": draw.randint(3, 9), "scan.samples_per_ring": draw.randint(60, 130),
                       "destripe.baselines_per_ring": draw.randint(1, 3)}
    return scan | {"scan.mode": "continuous", "scan.duration_days": draw.uniform(0.05, 0.1),
                   "scan.sample_rate_hz": draw.uniform(0.8, 1.5), "scan.spin_period_s": draw.uniform(60, 90),
                   "scan.precession_period_s": draw.uniform(1500, 3000),
                   "destripe.baseline_s": draw.uniform(20, 80)}


def draw_effects(draw):
    """Returns three of the things that spoil the samples."""
    effects = {"gain.error": draw.uniform(0.005, 0.02), "pointing.jitter_arcsec": draw.uniform(100, 900),
               "beam.ellipticity": draw.uniform(1.1, 1.4), "pickup.spin_uk": draw.uniform(50, 300),
               "noise.common_knee_hz": draw.uniform(0.01, 0.1), "sky.dipole": True,
               "flags.sample_fraction": draw.uniform(0.02, 0.2)}
    return dict(draw.sample(sorted(effects.items()), 3))


def draw_job(draw, folder, mode, stokes, prior, effects):
    angles = [draw.uniform(0, 20) + 60 * k for k in range(3 if stokes == "IQU" else draw.randint(1, 2))]
    write_plane(folder, polarisation_deg=angles, net_uk_sqrt_s=[draw.uniform(40, 90) for _ in angles])
    job = {**draw_scan(draw, mode), "instrument.detectors": folder / "plane.csv", "beam.fwhm_arcmin": 400,
           "noise.knee_hz": draw.uniform(0.01, 0.2), "noise.slope": draw.uniform(1, 2),
           "map.nside": 4, "map.stokes": stokes, "map.frame": draw.choice(["ecliptic", "galactic"]),
           "destripe.prior": prior == "prior", "solver.tolerance": TOLERANCE,
           "run.seed": draw.randrange(10**6), "mc.skies": draw.random() < 0.5}
    if (mode, stokes) == ("continuous", "IQU") and draw.random() < 0.5:
        job["plate.rpm"] = draw.uniform(2, 5)
    return job | (draw_effects(draw) if effects == "effects" else {})


@pytest.mark.quick
@pytest.mark.parametrize("kind", KINDS, ids="-".join)
def test_run_mc_and_python_make_the_same_maps(ringscan, tmp_path, kind):
    draw = random.Random("-".join(kind))
    job = draw_job(draw, tmp_path, *kind)
    first, count = draw.randrange(50), draw.randint(2, 11)
    number, batch = draw.randrange(first, first + count), {"mc.first": first, "mc.count": count}

    run = ringscan("run", job, {"run.realisation": number, "output.streams": False})
    mc = ringscan("mc", job, batch, {"mc.maps": True})
    simulation = package.Simulation(settings=job | batch, progress=False)
    in_batch = [simulation.realisation(each) for each in range(first, number + 1)][-1]
    alone = package.Simulation(settings=job, progress=False).realisation(number)

    expected = run["maps"]
    assert np.isfinite(expected["destriped"]).mean() > 0.2 and np.ptp(expected["baselines"]) > 0
    others = {"mc": datasets(mc.folder / f"realisations/maps_{number:06d}.h5"), "Python in a batch": in_batch,
              "Python alone": alone}
    for (way, maps), name in itertools.product(others.items(), ("sky", "white", "total", "destriped")):
        # The dipole would hide any difference in the noise, so the noise sets the scale.
        noise = np.nanmax(np.abs(expected["total"] - expected["sky"]))
        np.testing.assert_allclose(maps[name], expected[name], rtol=0, atol=ACCURACY * noise,
                                   err_msg=f"{name} of {way}, for {job}")
