"""What `mc` keeps of skies, FITS files, null tests and spectra, however its work was divided."""

import json
import shutil
import time

import h5py
import healpy as hp
import numpy as np
import pytest

from literal_sky import PLATE
from program import PIXEL_SKY, SOURCE, datasets

# A year that sees all of 768 pixels, with spectra to l = 16.
SCAN = {"scan.rings": 60, "scan.step_arcmin": 360, "scan.samples_per_ring": 96, "map.nside": 8}
SCAN |= {"scan.alpha_deg": 90, "beam.theta_deg": 0, **PIXEL_SKY}
PLANE = {"instrument.detectors": "plane.csv", "map.stokes": "IQU"}
SKIES = {"mc.skies": True, "sky.spectrum": "spectrum.txt", "sky.unit": "Cl uK^2", "sky.lmax": 16}
SKIES |= {"sky.columns": "l TT EE BB TE"}
SPLITS = ("half_ring", "survey", "odd_even", "detector")
KEPT = {**SCAN, **PLANE, **SKIES, "map.splits": "all", "output.spectra": True}
EVERYTHING = {
    **KEPT,
    "map.nside": 4,
    "sky.lmax": 8,
    "map.splits": "half_ring,odd_even",
    "destripe.noise": "estimate",
    "beam.convolve": True,
    "beam.fwhm_arcmin": 600,
    "beam.ellipticity": 1.3,
    "sky.dipole": True,
    "gain.error": 0.01,
    "calibrate.period_days": 2.5,
    "output.budget": True,
    "mc.maps": "both",
    "mc.count": 4,
    "mc.checkpoint_s": 0,
}
ELL = np.arange(17)
SPECTRA = np.outer([400, 100, 25, 120], (ELL >= 2) / (ELL + 1))  # TT, EE, BB and TE, in uK^2.


@pytest.fixture(scope="module")
def program(shared_ringscan):
    folder = shared_ringscan.folder
    (folder / "plane.csv").write_text("name,polarisation_deg\na,0\nb,90\nc,60\nd,150\ne,120\nf,30\n")
    np.savetxt(folder / "spectrum.txt", np.column_stack([ELL, *SPECTRA]))
    return shared_ringscan


@pytest.fixture(scope="module")
def kept(program):
    return program("mc", KEPT, {"mc.count": 3, "mc.maps": "both"})


@pytest.fixture(scope="module")
def third(program):
    return program("run", KEPT, {"run.realisation": 2})


@pytest.fixture(scope="module")
def whole(program):
    return program("mc", EVERYTHING)


def realisation(output, number):
    return datasets(output.folder / f"realisations/maps_{number:06d}.h5")


def assert_close(ours, theirs, tolerance, name="", least_scale=0):
    """The tolerance is relative to the largest value."""
    scale = max(np.max(np.abs(np.nan_to_num(theirs))), least_scale)
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance * scale, err_msg=name)


def anafast(first, second):
    """Returns the symmetrised TT, EE, BB, TE, TB and EB of nested maps, on the pixels that both have."""
    seen = np.isfinite(first[0] + second[0])
    maps = []
    for each in (first.copy(), second.copy()):
        shapes = np.array([seen, *hp.pix2vec(8, np.arange(768), nest=True)])[: 1 if seen.all() else 4, seen]
        each[0, seen] -= np.linalg.lstsq(shapes.T, each[0, seen], rcond=None)[0] @ shapes
        maps.append(hp.reorder(np.where(seen, each, 0), n2r=True))
    both = hp.anafast(*maps, lmax=16, iter=0) + hp.anafast(*maps[::-1], lmax=16, iter=0)
    return both[[0, 1, 2, 3, 5, 4]] / (2 * seen.mean())


def assert_same_spectra(ours, theirs):
    for row, other in zip(ours, theirs, strict=True):
        assert_close(row, other, 1e-4)


@pytest.mark.quick
def test_a_realisation_has_the_sky_the_map_and_the_null_tests_of_that_run(kept, third):
    maps, result = realisation(kept, 2), kept["mc"]
    for name in ("sky", "destriped", *(f"spectra/cross/{split}" for split in SPLITS)):
        assert_close(maps[name], third["maps"][name], 1e-6, name)
    for split in SPLITS:
        for key in ("chi2", "chi2_q", "chi2_u", "rms_uk", "rms_white_u_uk"):
            values, summary = result[f"null_tests/{split}/{key}"], kept.summary["null_tests"][split]
            assert values[2] == pytest.approx(third.summary["null_tests"][split][key], rel=1e-6)
            assert [summary[key], summary[f"{key}_error"]] == pytest.approx(
                [values.mean(), values.std(ddof=1) / 3**0.5]
            )


def test_skies_need_a_spectrum(program):
    run = program("mc", SCAN, {"mc.skies": True, "sky.spectrum": "none", "mc.count": 2, "mc.spectra": True})
    assert "mc.skies are not used: sky.spectrum is none" in run.stderr and "transfer" not in run["mc"]


def test_skies_are_independent_and_have_the_input_spectrum(program, kept):
    plain = program("run", KEPT, {"mc.skies": False, "map.splits": "none"})
    np.testing.assert_array_equal(realisation(kept, 0)["sky"], plain["maps"]["sky"])

    count = 30
    many = program("mc", SCAN, PLANE, SKIES, {"mc.count": count, "mc.maps": True})
    skies = [1e6 * realisation(many, k)["sky"] for k in range(count)]
    own = np.mean([anafast(sky, sky) for sky in skies], axis=0)[:4, 2:]
    across = np.mean([anafast(skies[k - 1], skies[k]) for k in range(count)], axis=0)[:3, 2:]
    tt, ee, bb, te = truth = SPECTRA[:, 2:]
    errors = np.sqrt([2 * tt**2, 2 * ee**2, 2 * bb**2, tt * ee + te**2] / (count * (2 * ELL[2:] + 1)))
    assert np.mean(((own - truth) / errors) ** 2) == pytest.approx(1, abs=0.6)
    assert np.abs(across / errors[:3]).max() < 3.5
    assert_same_spectra(1e12 * many["mc"]["spectra/signal/input"][:, 2:], own)


@pytest.mark.quick
def test_an_ideal_chain_transfers_everything(kept):
    result = kept["mc"]
    assert kept.summary["sky_percent"] == 100 and np.isnan(result["transfer"][:, :2]).all()
    np.testing.assert_allclose(result["transfer"][:, 2:], 1, atol=1e-4)
    assert result["transfer_error"][:, 2:].max() < 1e-4


def test_the_transfer_function_of_a_beam_is_its_window(program):
    beam = {"beam.convolve": True, "beam.smear": False, "beam.fwhm_arcmin": 400}
    # Finer pixels keep the error of the quadrature, which mixes multipoles, out of the comparison.
    finer = {"map.nside": 16, "scan.rings": 120, "scan.step_arcmin": 180, "scan.samples_per_ring": 180}
    result = program("mc", SCAN, PLANE, SKIES, beam, finer, {"mc.count": 12})["mc"]
    window = hp.gauss_beam(np.radians(400 / 60), 16, pol=True).T ** 2
    misses, errors = (result["transfer"][:, :17] - window)[:, 2:], result["transfer_error"][:, 2:17]
    assert errors.max() < 5e-3 and np.all(np.abs(misses) < 4 * errors + 1e-4)


def test_the_transfer_s_error_is_the_scatter_between_monte_carlos(program):
    cut = {**SCAN, **SKIES, "scan.alpha_deg": 50, "mc.count": 25}
    runs = [program("mc", cut, {"mc.first": 25 * k}) for k in range(8)]
    assert runs[0].summary["sky_percent"] < 90
    transfers, errors = (np.array([run["mc"][name][0, 2:] for run in runs]) for name in
                         ("transfer", "transfer_error"))
    ratios = transfers.var(axis=0, ddof=1) / np.mean(errors**2, axis=0)
    assert errors.min() > 1e-3 and ratios.mean() == pytest.approx(1, abs=0.4)


@pytest.mark.quick
@pytest.mark.parametrize(
    "settings, frame, unit",
    [(PLANE, "E", "K_CMB"), ({"map.frame": "galactic", "output.units": "K_RJ"}, "G", "K_RJ")],
)
def test_healpy_reads_the_fits_files(program, settings, frame, unit):
    cut = {**SCAN, **SKIES, **settings, "scan.alpha_deg": 60, "mc.first": 4, "mc.count": 2}
    both, alone = (program("mc", cut, {"mc.maps": kind}) for kind in ("both", "fits"))
    assert sorted(path.name for path in alone.folder.glob("realisations/*")) == [
        f"{name}_00000{k}.fits" for name in ("destriped", "sky") for k in (4, 5)
    ]
    for name in ("destriped", "sky"):
        expected = realisation(both, 5)[name]
        assert np.isnan(expected).any()
        for output in (both, alone):
            maps, header = hp.read_map(output.folder / f"realisations/{name}_000005.fits", None, h=True)
            ring = hp.reorder(np.nan_to_num(expected, nan=hp.UNSEEN), n2r=True)
            np.testing.assert_array_equal(np.atleast_2d(maps), np.atleast_2d(ring))
            header = dict(header)
            assert [header[key] for key in ("NSIDE", "COORDSYS", "TUNIT1")] == [8, frame, unit]
            assert len(expected) == 1 or (header["POLCCONV"], header["TTYPE3"]) == ("COSMO", "U_STOKES")


@pytest.mark.quick
def test_cross_null_and_parity_spectra_are_healpy_s(kept, third):
    maps, nulls = third["maps"], third["nulls"]
    for split in SPLITS:
        first, second, difference = (nulls[f"{split}/{name}"] for name in ("first", "second", "difference"))
        # Halves that are cut give their dipole at l = 1, and their B without the sky's E.
        rows = slice(None) if np.isfinite(difference).all() else [0, 1, 3]
        assert_same_spectra(maps[f"spectra/cross/{split}"][rows, 2:], anafast(first, second)[rows, 2:])
        assert_same_spectra(maps[f"spectra/null/{split}"][:, 2:], anafast(difference, difference)[:, 2:])
    noise = maps["destriped"] - maps["sky"]
    for name, each in {"sky": maps["sky"], "destriped": maps["destriped"], "noise_destriped": noise}.items():
        assert_same_spectra(maps[f"spectra/parity/{name}"], anafast(each, each)[4:])
    singles = [anafast(*[realisation(kept, k)["destriped"]] * 2)[4:] for k in range(3)]
    assert_same_spectra(kept["mc"]["spectra/parity/destriped"], np.mean(singles, axis=0))
    assert_same_spectra(kept["mc"]["scatter/spectra/parity/destriped"], np.std(singles, axis=0, ddof=1))


def test_cross_spectra_have_no_noise_bias(program):
    noise = {"sky.spectrum": "none", "noise.knee_hz": 0, "map.splits": "half_ring,odd_even"}
    result = program("mc", SCAN, noise, {"mc.count": 60, "mc.spectra": True})["mc"]
    for split in ("half_ring", "odd_even"):
        errors = result[f"scatter/spectra/cross/{split}"][0, 2:] / 60**0.5
        assert np.mean((result[f"spectra/cross/{split}"][0, 2:] / errors) ** 2) < 2.5
        assert np.min(result["spectra/noise_destriped_mean"][0, 2:] / errors) > 5


def arrays(path):
    if path.suffix == ".h5":
        return datasets(path)
    maps = hp.read_map(path, None)
    return {"maps": np.where(maps == hp.UNSEEN, np.nan, maps)}


def assert_same_products(ours, theirs):
    names = sorted(path.name for path in theirs.folder.glob("realisations/*"))
    assert sorted(path.name for path in ours.folder.glob("realisations/[!.]*")) == names and len(names) == 12
    for name in ["mc.h5", *(f"realisations/{name}" for name in names)]:
        one, other = (arrays(each.folder / name) for each in (ours, theirs))
        assert one.keys() == other.keys()
        for key in other:
            # The scatter of a constant is the root of its square's rounding.
            mean = np.nan_to_num(other[key.removeprefix("scatter/")])
            assert_close(one[key], other[key], 1e-4, f"{name} {key}", 1e-3 * np.abs(mean).max())
    for one, other in zip(ours.summary["noise_estimates"], theirs.summary["noise_estimates"], strict=True):
        assert one == pytest.approx(other, rel=1e-4)


def test_a_realisation_with_everything_equals_that_run(program, whole):
    run = program("run", EVERYTHING, {"run.realisation": 3})["maps"]
    maps = realisation(whole, 3)
    shared = maps.keys() & run.keys()
    assert {"sky", "destriped", "gains", "noise/knee_hz", "spectra/cross/odd_even"} <= shared
    for name in shared:
        assert_close(maps[name], run[name], 1e-4, name)


@pytest.mark.parametrize("ranks, groups", [(2, 1), (3, 2)])
def test_ranks_and_groups_change_nothing(program, whole, ranks, groups):
    assert_same_products(program("mc", EVERYTHING, {"mc.groups": groups}, ranks=ranks), whole)


def test_resuming_after_an_end_and_a_kill_changes_nothing(program, whole):
    folder = program("mc", EVERYTHING, {"mc.count": 1}, out="killed").folder
    process = program.start("mc", EVERYTHING, out="killed")
    try:
        while not (folder / "realisations/maps_000002.h5").exists():
            assert process.poll() is None, process.communicate()[1]
            time.sleep(0.002)
    finally:
        process.kill()
        process.communicate()
    resumed = program("mc", EVERYTHING, out="killed")
    assert "resuming" in resumed.stderr
    assert_same_products(resumed, whole)


def test_merging_changes_nothing(program, whole):
    for first, count in ((0, 1), (1, 3)):
        program("mc", EVERYTHING, {"mc.first": first, "mc.count": count}, out=f"part{first}")
    assert_same_products(program("merge", "part1", "part0", ranks=3), whole)


def as_an_earlier_release_left_it(folder):
    """Earlier releases knew no null tests in `mc`, no TB and EB, and no keys of skies or the noise fit."""
    for path in folder.iterdir():
        if path.name != "checkpoint.h5":
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    with h5py.File(folder / "checkpoint.h5", "r+") as file:
        del file["sums"], file["squares"], file.attrs["tables"], file.attrs["checksum"]
        identity = json.loads(file.attrs["identity"])
        for key in ("map.splits", "mc.skies", "destripe.noise", "release"):
            identity.pop(key, None)
        file.attrs["identity"] = json.dumps(identity)


def test_a_polarised_monte_carlo_of_an_earlier_release_resumes_and_merges(program):
    """One detector sees the whole sky, since the physics of tables and of cut skies has been corrected."""
    job = {**PLATE, **PIXEL_SKY, "scan.duration_days": 365, "scan.sample_rate_hz": 0.002, "map.nside": 2}
    job |= {"scan.spin_period_s": 7700, "scan.precession_period_s": 250000, "plate.rpm": 0.011}
    job |= {"map.stokes": "IQU", "destripe.baseline_s": 20000, "destripe.prior": False}
    job |= {"mc.spectra": True, "mc.count": 4}
    expected = {name: values for name, values in program("mc", job)["mc"].items() if "parity" not in name}
    as_an_earlier_release_left_it(program("mc", job, {"mc.count": 2}, out="early").folder)
    program("mc", job, {"mc.first": 2, "mc.count": 2}, out="late")
    results = [program("merge", "early", "late"), program("merge", "late", "early")]
    refused = program("mc", job, {"map.splits": "survey"}, out="early", status=2)
    assert "map.splits is not set there" in refused.error
    results.append(program("mc", job, out="early", ranks=2))
    assert "2 of 4" in results[-1].stderr
    for result in (each["mc"] for each in results):
        assert result.keys() == expected.keys()
        for name, values in expected.items():
            assert_close(result[name], values, 1e-5, name)


def test_a_checkpoint_of_format_1_goes_on_without_null_tests(program):
    fixture = SOURCE / "tests/fixtures/format1"
    (program.folder / "format1").mkdir()
    shutil.copy(fixture / "checkpoint.h5", program.folder / "format1")
    for count in (4, 5):
        resumed = program("mc", fixture / "job.ini", {"mc.count": count}, out="format1")
        assert "map.splits is not used" in resumed.stderr and "null_tests" not in resumed.summary
        assert resumed.summary["realisations"] == count
