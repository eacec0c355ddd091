"""The orbital dipole is an error to be judged, and destripe.subtract takes it away."""

import h5py
import healpy as hp
import numpy as np
import pytest

from program import SMALL

QUIET = {**SMALL, "noise.net_uk_sqrt_s": 0, "sky.dipole": "true", "scan.law": "precession", "scan.cycles": 2}
LIGHT_KM_S = 299792.458


def doppler(km_s, directions, kelvin):
    beta = km_s / LIGHT_KM_S
    return kelvin * (np.sqrt(1 - (beta**2).sum(-1)) / (1 - (beta * directions).sum(-1)) - 1)


def sun_km_s(frame):
    return 369.82 * np.array(hp.Rotator(coord=["G", frame])(hp.ang2vec(264.021, 48.253, lonlat=True)))


def rms_uk(difference):
    return 1e6 * np.nanstd(difference)


def test_estimators_judge_against_the_fixed_sky(ringscan):
    """A ring's axis and the opposite one scan the same circle in opposite seasons."""
    fixed = ringscan("run", QUIET, {"destripe.subtract": "orbital"})["maps"]["total"]
    found = {}
    for method in ["baselines", "optimal"]:
        output = ringscan("run", QUIET, {"destripe.method": method, "destripe.subtract": "none"})
        maps = output["maps"]
        np.testing.assert_allclose(maps["sky"], fixed, atol=1e-9)
        found[method] = rms_uk(maps["destriped"] - fixed)
        assert output.summary["residual_destriped_uk"] == pytest.approx(found[method], rel=1e-4)
        assert output.summary["stripes_destriped_uk"] == pytest.approx(found[method], rel=1e-4)
    assert found["baselines"] > found["optimal"] > 5


def test_the_fixed_sky_is_the_cmb_and_the_solar_dipole(ringscan):
    settings = {
        **QUIET,
        "scan.law": "ecliptic",
        "scan.alpha_deg": 90,
        "beam.theta_deg": 0,
        "sky.spectrum": "none",
        "radiometer.frequency_ghz": 0.1,
    }
    output = ringscan("run", settings)
    longitude, phase = np.radians(3 * np.arange(120))[:, None], 2 * np.pi * np.arange(180) / 180
    directions = np.stack(
        np.broadcast_arrays(
            -np.sin(longitude) * np.sin(phase), np.cos(longitude) * np.sin(phase), np.cos(phase)
        ),
        -1,
    )
    pixels = output["streams"]["pixel"].ravel()
    with np.errstate(invalid="ignore"):
        expected = np.bincount(pixels, doppler(sun_km_s("E"), directions, 2.726).ravel(), 3072) / np.bincount(
            pixels, minlength=3072
        )
    np.testing.assert_allclose(output["maps"]["sky"][0], expected, atol=1e-8)


@pytest.mark.quick
@pytest.mark.parametrize("ranks, more", [(1, {}), (3, {"map.frame": "galactic", "output.units": "K_RJ"})])
def test_subtracting_the_dipole_leaves_the_sky_without_it(ringscan, ranks, more):
    plain = ringscan("run", QUIET, more, {"sky.dipole": "false", "map.splits": "survey"})
    output = ringscan(
        "run", QUIET, more, {"destripe.subtract": "dipole", "map.splits": "survey"}, ranks=ranks
    )
    for name in ["sky", "white", "total"]:
        np.testing.assert_allclose(output["maps"][name], plain["maps"][name], atol=1e-9)
    assert rms_uk(output["maps"]["destriped"] - plain["maps"]["destriped"]) < 1e-3
    assert output.summary["null_tests"]["survey"]["rms_uk"] < 1e-3
    assert np.ptp(output["streams"]["total"]) > 6e-3


@pytest.mark.quick
@pytest.mark.parametrize("subtract", ["none", "orbital", "dipole"])
def test_run_mc_and_destripe_agree(ringscan, subtract):
    noisy = {**QUIET, "noise.net_uk_sqrt_s": 100, "map.frame": "equatorial", "output.units": "K_RJ"}
    chosen = {"destripe.subtract": subtract}
    run = ringscan("run", noisy, chosen)
    again = ringscan("destripe", {"input.streams": run.folder / "streams.h5"}, chosen, ranks=2)
    for name in ["sky", "white", "total", "destriped"]:
        np.testing.assert_allclose(again["maps"][name], run["maps"][name], atol=2e-9)
    ensemble = ringscan("mc", noisy, chosen, {"mc.count": 1})
    assert ensemble.summary["chi2_destriped"] == pytest.approx(run.summary["chi2_destriped"], rel=1e-6)
    assert run.summary["chi2_white"] == pytest.approx(1, abs=0.1)


def test_a_user_s_rings_lose_their_dipole(ringscan):
    random = np.random.default_rng(2)
    pixels = random.integers(0, 192, (30, 100))
    directions = np.stack(hp.pix2vec(4, pixels), -1)
    sky, orbit = 1e-4 * random.normal(size=192), 20 * random.normal(size=(30, 3))
    total = sky[pixels] + doppler(sun_km_s("G") + orbit[:, None], directions, 2.7255)

    def write(name, **pointing):
        with h5py.File(ringscan.folder / name, "w") as file:
            file.update({"total": 1e6 * total, **pointing})
            file.attrs.update(grid="healpix", nside=4, ordering="ring", frame="galactic", units="uK_CMB")
        return {"input.streams": name, "destripe.subtract": "dipole", "map.nside": 4}

    theta, phi = hp.pix2ang(4, pixels)
    for pointing in [{"pixel": pixels}, {"theta": theta, "phi": phi}]:
        output = ringscan("destripe", write("rings.h5", velocity_km_s=orbit, **pointing))
        np.testing.assert_allclose(output["maps"]["total"][0], hp.reorder(sky, r2n=True), atol=1e-11)
    assert "/velocity_km_s" in ringscan("destripe", write("still.h5", pixel=pixels), status=2).error
    assert (
        "km/s"
        in ringscan("destripe", write("fast.h5", pixel=pixels, velocity_km_s=1e3 * orbit), status=2).error
    )


def test_subtracting_what_is_not_there_is_refused(ringscan):
    assert "hold no dipole" in ringscan("run", SMALL, {"destripe.subtract": "orbital"}, status=2).error
