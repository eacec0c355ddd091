"""`run`, `simulate` and `destripe` on small scans."""

import resource
import time

import h5py
import healpy
import numpy as np
import pytest

from program import PIXEL_SKY, SMALL, public_data, wmap_or_twin


@pytest.fixture(scope="module")
def small_run(shared_ringscan):
    return shared_ringscan("run", SMALL, {"destripe.nside": 32, "destripe.baselines_per_ring": 2}, ranks=2)


def assert_same_data(one, other, tolerance=1e-6):
    assert one.keys() == other.keys()
    for name, values in one.items():
        if values.dtype.kind == "i":
            np.testing.assert_array_equal(values, other[name], err_msg=name)
        else:
            np.testing.assert_allclose(
                values, other[name], rtol=0, atol=tolerance * np.nanmax(abs(values)), err_msg=name
            )


@pytest.mark.quick
@pytest.mark.parametrize("ranks", [1, 3])
def test_results_do_not_depend_on_the_ranks(ringscan, small_run, ranks):
    again = ringscan("run", small_run.folder / "settings.ini", ranks=ranks)
    assert_same_data(small_run["streams"], again["streams"])
    assert_same_data(small_run["maps"], again["maps"])


@pytest.mark.parametrize("method", ["rings", "samples"])
def test_two_rings_on_three_ranks(ringscan, method):
    settings = {**SMALL, "scan.rings": 2, "noise.method": method}
    assert_same_data(ringscan("run", settings)["maps"], ringscan("run", settings, ranks=3)["maps"], 1e-5)


@pytest.mark.quick
def test_baselines_equal_the_papers_literal_system(ringscan, tmp_path):
    (tmp_path / "flags.csv").write_text(
        "first_ring,last_ring,first_sample,last_sample,noise_factor\n3,9,10,50,2.5\n"
    )
    run = ringscan(
        "run",
        {
            "scan.rings": 24,
            "scan.step_arcmin": 900,
            "scan.samples_per_ring": 60,
            "map.grid": "cube",
            "map.resolution": 3,
            "destripe.weights": "pairs",
            "flags.table": "flags.csv",
            "flags.sample_fraction": 0.1,
            "solver.tolerance": 1e-12,
        },
        ranks=2,
    )
    streams = run["streams"]
    pixel, total, sigma = (streams[name].ravel() for name in ("pixel", "total", "sigma"))
    ring = np.arange(pixel.size) // 60
    assert 0.05 < np.mean(pixel < 0) < 0.15 and sigma.max() / sigma.min() == pytest.approx(2.5)

    sigma = sigma / sigma.min()
    matrix, known = np.ones((24, 24)), np.zeros(24)
    pairs = np.argwhere((pixel[:, None] == pixel) & (pixel >= 0) & (ring[:, None] < ring))
    for a, b in pairs:
        i, j, chi = ring[a], ring[b], 1 / (sigma[a] ** 2 + sigma[b] ** 2)
        matrix[[i, i, j, j], [i, j, i, j]] += [chi, -chi, -chi, chi]
        known[[i, j]] += np.array([1, -1]) * (float(total[a]) - float(total[b])) * chi
    np.testing.assert_allclose(
        run["maps"]["baselines"].ravel(), np.linalg.solve(matrix, known), rtol=0, atol=1e-13
    )
    assert run.summary["pairs"] == len(pairs)


@pytest.mark.quick
def test_maps_and_estimators_follow_their_definitions(small_run):
    streams, maps, summary = small_run["streams"], small_run["maps"], small_run.summary
    pixel = streams["pixel"].ravel()
    hits = np.bincount(pixel, minlength=3072)
    seen = hits > 0
    np.testing.assert_array_equal(maps["hits"], hits)
    np.testing.assert_array_equal(streams["crossing_pixel"].ravel() >> 2, pixel)
    streams["destriped"] = streams["total"] - np.repeat(maps["baselines"], 90, axis=2)
    for name in ("sky", "white", "total", "destriped"):
        assert np.isnan(maps[name][0, ~seen]).all()
        expected = np.bincount(pixel, streams[name].ravel(), 3072)[seen] / hits[seen]
        np.testing.assert_allclose(maps[name][0, seen], expected, rtol=0, atol=1e-15)

    sensitivity = streams["sigma"].flat[0] / np.sqrt(hits[seen]) * 1e6
    noise = {name: (maps[name] - maps["sky"])[0, seen] * 1e6 for name in ("white", "total", "destriped")}
    chi2 = {name: np.mean(((values - values.mean()) / sensitivity) ** 2) for name, values in noise.items()}
    white = sensitivity.mean()
    expected = {
        "rms_white_uk": white,
        "sky_percent": 100 * seen.mean(),
        "chi2_white": chi2["white"],
        "janssen_excess": summary["knee_hz"] / 3 * (2 * np.log(180) + 0.743),
        "chi2_improvement_percent": 100
        * (chi2["total"] - chi2["destriped"])
        / (chi2["total"] - chi2["white"]),
    }
    for name in ("total", "destriped"):
        expected[f"chi2_{name}"] = chi2[name] / chi2["white"]
        expected[f"stripes_{name}_a_uk"] = white * np.sqrt(chi2[name] / chi2["white"] - 1)
        expected[f"stripes_{name}_b_uk"] = np.sqrt(noise[name].var() - white**2)
        expected[f"stripes_{name}_c_uk"] = noise[name].std() - white
        expected[f"stripes_{name}_uk"] = (noise[name] - noise["white"]).std()
    assert {name: summary[name] for name in expected} == pytest.approx(expected, rel=1e-9)
    assert chi2["white"] == pytest.approx(1, abs=4 * np.sqrt(2 / seen.sum()))
    assert f"{summary['chi2_destriped']:.4f}" in small_run.stdout


@pytest.mark.quick
def test_healpy_opens_the_fits_files(small_run):
    maps = small_run["maps"]
    values, header = healpy.read_map(small_run.folder / "destriped.fits", nest=True, h=True)
    np.testing.assert_array_equal(values, np.nan_to_num(maps["destriped"][0], nan=healpy.UNSEEN))
    assert (dict(header)["COORDSYS"][0], dict(header)["TUNIT1"]) == ("E", "K_CMB")
    np.testing.assert_array_equal(healpy.read_map(small_run.folder / "hits.fits", nest=True), maps["hits"])


@pytest.mark.quick
def test_simulate_then_destripe_equals_run(ringscan, small_run):
    simulated = ringscan("simulate", small_run.folder / "settings.ini", ranks=3)
    assert_same_data(small_run["streams"], simulated["streams"])
    destriped = ringscan(
        "destripe", {"input.streams": simulated.folder / "streams.h5", "destripe.baselines_per_ring": 2}
    )
    assert_same_data(small_run["maps"], destriped["maps"])
    assert destriped.summary["chi2_destriped"] == pytest.approx(small_run.summary["chi2_destriped"], rel=1e-6)
    assert_same_data(
        destriped["maps"], ringscan("destripe", destriped.folder / "settings.ini", ranks=2)["maps"]
    )


def test_the_local_sky_scales_the_noise(ringscan, tmp_path):
    healpy.write_map(
        tmp_path / "hot.fits", np.full(12, 12.069), coord="E", column_units="K_RJ", dtype=np.float64
    )
    streams = ringscan("simulate", SMALL, {"sky.map": "hot.fits", "output.units": "K_RJ"})["streams"]
    assert np.std((streams["white"] - streams["sky"]) / streams["sigma"]) == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize("source", ["public", "made_up"])
def test_a_map_file_comes_back(ringscan, tmp_path, source):
    path = wmap_or_twin(source, tmp_path)
    run = ringscan(
        "run",
        SMALL,
        {
            "sky.map": path,
            "sky.unit": "mK",
            "sky.frame": "galactic",
            "map.frame": "galactic",
            "map.nside": 32,
            "noise.net_uk_sqrt_s": 0,
        },
        ranks=2,
    )
    maps = run["maps"]
    seen = maps["hits"] > 0
    assert seen.mean() > 0.7 and run.summary["chi2_total"] is None
    for name in ("sky", "destriped"):
        np.testing.assert_allclose(
            maps[name][0, seen], 1e-3 * healpy.read_map(path, nest=True)[seen], rtol=2e-7, atol=1e-15
        )


@pytest.mark.quick
@pytest.mark.parametrize("source", ["public", "made_up"])
def test_a_sky_from_a_camb_file_has_its_spectrum_and_agrees_with_anafast(ringscan, tmp_path, source):
    if source == "public":
        path = public_data("spectra/camb_params_HMcode_lensedCls.dat")
    else:
        path = tmp_path / "twin_lensedCls.dat"
        rows = [(ell, 900 + 15 * ell, 0.03, 1e-4, 2) for ell in range(2, 100)]
        np.savetxt(path, rows, fmt="%6d" + "%15.5E" * 4, header="   L    TT    EE    BB    TE")
    maps = ringscan(
        "run",
        {
            "scan.rings": 720,
            "scan.step_arcmin": 30,
            "scan.samples_per_ring": 720,
            "scan.alpha_deg": 90,
            "scan.law": "sinusoid",
            "map.nside": 32,
            "sky.spectrum": path,
            "sky.lmax": 64,
            **PIXEL_SKY,
            "output.spectra": True,
            "output.streams": False,
        },
    )["maps"]
    sky = healpy.reorder(maps["sky"][0], n2r=True)
    ours = maps["spectra/sky"][0]
    np.testing.assert_allclose(ours[2:65], healpy.anafast(sky - sky.mean(), lmax=64)[2:], rtol=0.01)
    ell, d_ell = np.loadtxt(path, usecols=(0, 1))[:63].T
    ratio = np.average(ours[2:65] * 1e12 * ell * (ell + 1) / (2 * np.pi) / d_ell, weights=2 * ell + 1)
    assert ratio == pytest.approx(1, abs=4 * np.sqrt(2 / np.sum(2 * ell + 1)))


@pytest.mark.quick
@pytest.mark.parametrize("frame, nside", [("E", 16), ("E", 4), ("E", 64), ("G", 4), ("G", 32)])
def test_baselines_equal_a_dense_fit_without_the_masked_pixels(ringscan, tmp_path, frame, nside):
    keeps = np.random.default_rng(1).random(12 * nside**2) > 0.3 / max(1, nside / 16) ** 2
    healpy.write_map(tmp_path / "mask.fits", keeps.astype(np.uint8), nest=True, coord=frame, dtype=np.uint8)
    run = ringscan(
        "run",
        SMALL,
        {"destripe.mask": "mask.fits", "destripe.weights": "ml", "solver.tolerance": 1e-12},
        ranks=2,
    )
    # A pixel takes part if the mask keeps the centres of all its children.
    fine = max(nside, 16)
    centres = healpy.Rotator(coord=["E", frame])(healpy.pix2vec(fine, np.arange(12 * fine**2), nest=True))
    kept = keeps[healpy.vec2pix(nside, *centres, nest=True)].reshape(3072, -1).all(axis=1)
    streams, maps = run["streams"], run["maps"]
    pixel, total = streams["pixel"].ravel(), streams["total"].ravel().astype(float)

    def dense_fit(chosen):
        pixels, rings, values = pixel[chosen], np.flatnonzero(chosen) // 180, total[chosen]
        hits = np.zeros((3072, 120))
        np.add.at(hits, (pixels, rings), 1)
        shares = hits.T / np.maximum(hits.sum(axis=1), 1)
        known = np.bincount(rings, values, 120) - shares @ np.bincount(pixels, values, 3072)
        return np.linalg.solve(np.diag(hits.sum(axis=0)) - shares @ hits + 1, known)

    expected = dense_fit(kept[pixel])
    assert abs(expected - dense_fit(pixel >= 0)).max() > 1e-7
    np.testing.assert_allclose(maps["baselines"].ravel(), expected, rtol=0, atol=1e-13)
    hits = np.bincount(pixel, minlength=3072)
    sums = np.bincount(pixel, total - np.repeat(expected, 180), 3072)
    np.testing.assert_allclose(
        maps["destriped"][0, hits > 0], sums[hits > 0] / hits[hits > 0], rtol=0, atol=1e-13
    )


def test_a_mask_cuts_the_stripes_of_a_bright_galaxy(ringscan, tmp_path):
    latitude = healpy.pix2ang(128, np.arange(12 * 128**2), lonlat=True)[1]
    galaxy = np.exp(-((latitude / 2) ** 2)) * (1 + np.random.default_rng(1).exponential(size=latitude.size))
    healpy.write_map(
        tmp_path / "galaxy.fits", galaxy + 0.01, coord="G", column_units="mK_CMB", dtype=np.float32
    )
    healpy.write_map(tmp_path / "mask.fits", (abs(latitude) > 6).astype(np.uint8), coord="G", dtype=np.uint8)
    settings = {**SMALL, "sky.map": "galaxy.fits", "noise.net_uk_sqrt_s": 0.1, "noise.knee_hz": 0.1}
    plain, masked = ringscan("run", settings), ringscan(
        "run", settings, {"destripe.mask": "mask.fits"}, ranks=2
    )
    assert masked.summary["stripes_destriped_uk"] < 0.01 * plain.summary["stripes_destriped_uk"]
    # The pixels that are kept still remove the stripes of the noise.
    assert masked.summary["stripes_destriped_uk"] < 0.5 * masked.summary["stripes_total_uk"]
    assert masked.summary["sky_percent"] == plain.summary["sky_percent"]


def test_lost_rings_and_a_second_year(ringscan):
    run = ringscan("run", SMALL, {"scan.rings": 240, "flags.ring_fraction": 0.2}, ranks=2)
    pixel = run["streams"]["pixel"][0]
    lost = (pixel < 0).all(axis=1)
    assert 25 < lost.sum() < 75 and (pixel[~lost] >= 0).all()
    both = ~lost[:120] & ~lost[120:]
    assert np.mean(pixel[:120][both] == pixel[120:][both]) > 0.999
    assert (run["maps"]["baselines"][0, lost] == 0).all()
    assert run.summary["chi2_destriped"] < run.summary["chi2_total"]


@pytest.mark.quick
def test_direct_through_a_scratch_file_equals_cg(ringscan, small_run):
    plain = small_run.folder / "settings.ini", {"destripe.prior": False}
    direct = ringscan("run", *plain, {"solver.method": "direct", "run.memory_limit_mb": 1}, ranks=2)
    assert "through a scratch file" in direct.stderr
    assert_same_data(ringscan("run", *plain)["maps"], direct["maps"])


@pytest.mark.quick
@pytest.mark.parametrize(
    "arguments, named",
    [
        ({"scan.ring": 3}, "scan.rings"),
        ({"scan.alpha_deg": 200}, "scan.alpha_deg"),
        ({"sky.map": "absent.fits"}, "absent.fits"),
        ({"run.memory_limit_mb": 100}, "ranks"),
        ({"scan.rings": 900000, "scan.samples_per_ring": 9000, "solver.layout": "pixels"}, "2^31"),
    ],
)
def test_bad_settings_give_one_message(ringscan, arguments, named):
    result = ringscan("run", arguments, ranks=3, status=2)
    assert named in result.error and not result.folder.exists()


def test_a_polarised_map_refuses_a_spectrum_of_temperature_alone(ringscan, tmp_path):
    (tmp_path / "tt.dat").write_text("# L TT\n" + "".join(f"{ell} 1000\n" for ell in range(2, 100)))
    settings = {"sky.spectrum": "tt.dat", "sky.unit": "Dl uK^2", "map.stokes": "IQU"}
    assert "only TT" in ringscan("run", SMALL, settings, ranks=3, status=2).error


@pytest.mark.quick
def test_not_converging_is_a_failure(ringscan):
    result = ringscan("run", SMALL, {"solver.max_iterations": 1}, ranks=2, status=1)
    assert "did not converge" in result.error
    assert [path.name for path in result.folder.iterdir()] == [".lock"]


@pytest.mark.quick
def test_petsc_options_reach_the_solver(ringscan):
    assert "CONVERGED" in ringscan("run", SMALL, "--", "-ksp_converged_reason").stdout
    assert "nonsense" in ringscan("run", SMALL, "--", "-pc_type", "nonsense", ranks=2, status=2).error


@pytest.mark.quick
def test_results_are_replaced_only_on_request_and_only_by_whole_ones(ringscan):
    first = ringscan("run", SMALL, out="kept")
    contents = {path.name: path.read_bytes() for path in first.folder.iterdir()}
    assert "output.overwrite" in ringscan("run", SMALL, out="kept", status=2).error
    again = {**SMALL, "run.seed": 2, "output.overwrite": True, "map.grid": "cube", "map.resolution": 5}
    ringscan(
        "run",
        again,
        out="kept",
        status=1,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200000,) * 2),
    )
    assert {path.name: path.read_bytes() for path in first.folder.iterdir()} == contents
    ringscan("run", again, out="kept")
    assert not (first.folder / "destriped.fits").exists()
    with h5py.File(first.folder / "maps.h5") as file:
        assert (file.attrs["grid"], file.attrs["resolution"], file.attrs["format_version"]) == ("cube", 5, 1)


def test_a_killed_run_leaves_nothing_that_looks_complete(ringscan, tmp_path):
    process = ringscan.start(
        "run", {"noise.method": "samples", "noise.series_rings": 8, "scan.rings": 1000}, out="killed"
    )
    while not list(tmp_path.glob("killed/*streams*")):
        assert process.poll() is None
        time.sleep(0.01)
    process.kill()
    process.communicate()
    assert all(path.name.startswith(".") for path in (tmp_path / "killed").iterdir())
    after = ringscan("run", SMALL, {"output.streams": False}, out="killed")
    assert not list(after.folder.glob("*streams*"))
