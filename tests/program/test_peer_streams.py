"""`destripe` on the many forms that the files of TOAST and litebird_sim take."""

import shutil

import h5py
import healpy
import numpy as np
import pytest

from peer_files import compressed, quaternions, random_pointing, write_litebird, write_toast

RANDOM = np.random.default_rng(3)
SKY = RANDOM.normal(size=(3, 12))
SHORT = random_pointing(RANDOM, 600)
# Each of three ranks starts within a row, and reads more than one piece of it.
LONG = random_pointing(RANDOM, 170_001)
PIXELS = healpy.ang2pix(1, *SHORT[:2], nest=True)
KEYS = {"destripe.baseline_s": 200, "map.nside": 1}
IQU = {**KEYS, "map.stokes": "IQU"}


def seen(angle=0):
    i, q, u = SKY[:, PIXELS]
    return i + q * np.cos(2 * (SHORT[2] + angle)) + u * np.sin(2 * (SHORT[2] + angle))


def both(values):
    return np.stack([values, values])


def assert_binned(out, expected):
    np.testing.assert_allclose(out["maps"]["total"], expected, atol=1e-5)


@pytest.mark.quick
@pytest.mark.parametrize(
    "toast_format, method, dtype, largest, ranks",
    [
        (2, "flac", np.float64, 2**45, 3),
        (2, "flac", np.float32, 2**20, 1),
        (2, "flac", np.int64, 2**45, 1),
        (2, "flac", np.int32, 2**30, 2),
        (1, "flac", np.float64, 2**28, 2),
        (1, "flac", np.int64, 2**28, 1),
        (1, "gzip", np.float64, 2**45, 3),
        (1, "none", np.float32, 2**20, 1),
    ],
)
def test_compressed_values_and_flags_are_restored(
    ringscan, tmp_path, toast_format, method, dtype, largest, ranks
):
    random = np.random.default_rng(4)
    quantum = 2.0**-10 if np.dtype(dtype).kind == "f" else 1
    values = (random.integers(-largest, largest, (2, len(LONG[0]))) * quantum).astype(dtype)
    flags = np.zeros(values.shape, np.uint8)
    flags[0, 70_000:90_000], flags[1, ::1001], flags[1, 5::1001] = 1, 4, 64
    fields = {
        "signal": compressed(values, method, toast_format, quantum),
        "flags": compressed(flags, method if toast_format == 2 else "gzip", toast_format, unit=""),
    }
    path = write_toast(tmp_path / "packed.h5", LONG, fields)
    out = ringscan(
        "destripe", {"input.streams": path, "destripe.baseline_s": 5000, "map.nside": 8}, ranks=ranks
    )
    keep = flags & 7 == 0
    pixels = both(healpy.ang2pix(8, *LONG[:2], nest=True))[keep]
    hits = np.bincount(pixels)
    np.testing.assert_array_equal(out["maps"]["hits"], hits)
    np.testing.assert_allclose(
        out["maps"]["total"][0],
        np.bincount(pixels, values[keep]) / hits,
        rtol=0,
        atol=1e-13 * largest * quantum,
    )


def flip_a_bit(row):
    middle = len(row) // 2
    return row[:middle] + bytes([row[middle] ^ 4]) + row[middle + 1:]


def drop_a_frame(row):
    """A frame starts with four bytes that all share, and its number."""
    header = row[row.index(b"\xff\xf8\xc9"):][:4]
    return row[: row.index(header + b"\x05")] + row[row.index(header + b"\x06"):]


@pytest.mark.quick
@pytest.mark.parametrize(
    "method, spoil, ranks",
    [
        ("flac", flip_a_bit, 3),
        ("flac", drop_a_frame, 1),
        ("flac", lambda row: row[:-20], 1),
        ("flac", lambda row: bytes(len(row)), 1),
        ("gzip", flip_a_bit, 2),
        ("gzip", lambda row: row[:-4], 1),
        ("none", lambda row: row[:-4], 1),
    ],
)
def test_a_damaged_stream_is_refused(ringscan, tmp_path, method, spoil, ranks):
    values = np.random.default_rng(5).integers(0, 2**30, (2, len(LONG[0])), np.int32)
    path = write_toast(tmp_path / "bad.h5", LONG, {"signal": compressed(values, method, 1, spoil=spoil)})
    error = ringscan("destripe", {"input.streams": path}, KEYS, ranks=ranks, status=2).error
    assert "bad.h5, /detdata/signal/compressed, row" in error and "damaged" in error


def test_toast_fields_are_chosen_summed_and_named(ringscan, tmp_path):
    others = {"flags": np.zeros((2, 600), np.uint8), "pixels": both(PIXELS), "weights": np.ones((2, 600, 3))}
    dust = compressed(both(2000 * seen()), "flac", 2, 1e-6, unit="mK")
    path = write_toast(tmp_path / "two.h5", SHORT, {"signal": both(seen()), "dust": dust, **others})
    out = ringscan("destripe", {"input.streams": path}, IQU)
    assert_binned(out, SKY)
    assert "only the field signal is mapped, not dust;" in out.stderr
    assert_binned(ringscan("destripe", {"input.streams": path, "input.signal": "dust,signal"}, IQU), 3 * SKY)
    error = ringscan("destripe", {"input.streams": path, "input.signal": "sky"}, IQU, status=2).error
    assert "'sky'" in error and error.endswith("dust, signal")

    path = write_toast(tmp_path / "one.h5", SHORT, {"dust": dust, **others})
    assert_binned(ringscan("destripe", {"input.streams": path}, IQU), 2 * SKY)


def test_litebird_fields_are_summed_each_in_its_own_unit(ringscan, tmp_path):
    x = 0.0479924307 * 140 / 2.7255
    antenna_uk = 1e6 * x**2 * np.exp(x) / np.expm1(x) ** 2
    fields = {"cmb": (seen(), "K_CMB"), "dust": (antenna_uk * seen(), "uK_RJ")}
    path = write_litebird(
        tmp_path / "a.h5", fields, {"bandcenter_ghz": 140}, pointings=np.stack(SHORT, -1)[None]
    )
    assert_binned(ringscan("destripe", {"input.streams": path, "input.signal": "cmb,dust"}, IQU), 2 * SKY)
    assert "one or more of cmb, dust" in ringscan("destripe", {"input.streams": path}, IQU, status=2).error


def test_a_ring_files_fields_can_be_chosen(ringscan, tmp_path):
    path = tmp_path / "rings.h5"
    with h5py.File(path, "w") as file:
        file.attrs.update(grid="healpix", nside=1, ordering="nested", frame="ecliptic", units="K")
        file["pixel"] = PIXELS.reshape(3, 200)
        file.update(zip(["total", "white", "sky"], SKY[:, PIXELS].reshape(3, 3, 200), strict=True))
    out = ringscan("destripe", {"input.streams": path, "input.signal": "white,sky"})
    assert_binned(out, SKY[1:2] + SKY[2:])
    error = ringscan("destripe", {"input.streams": path, "input.signal": "pixel"}, status=2).error
    assert error.endswith("sky, total, white")


@pytest.mark.parametrize("form", ["0.12", "0.13 angles", "0.13 quaternions", "0.14 quaternions"])
def test_each_litebird_versions_plate_turns_as_it_did_there(ringscan, tmp_path, form):
    start, speed, time = 0.4, 1.9, np.arange(600)
    turn = 2 * (start + speed * time) if "0.14" in form else start + 2 * speed * time
    theta, phi, psi = SHORT
    if form == "0.12":
        datasets = {"pointings": np.stack([theta, phi], -1)[None], "psi": (psi + turn)[None]}
    elif "angles" in form:
        datasets = {"pointings": np.stack(SHORT, -1)[None], "hwp_angle": turn % (2 * np.pi)}
    else:
        datasets = {
            "pointing_provider_rot_quaternion": quaternions(theta, phi, psi + np.pi / 2),
            "rot_quaternion_0000": [[0.0, 0, 0, 1]],
            "pointing_provider_hwp": h5py.Empty(float),
        }
    detector = {"pol_angle_rad": 0.0} if "0.14" in form else {}
    path = write_litebird(tmp_path / "old.h5", {"tod": (seen(turn), None)}, detector, **datasets)
    if "quaternions" in form:
        with h5py.File(path, "r+") as file:
            file["pointing_provider_rot_quaternion"].attrs.update(start_time=0.0, sampling_rate_hz=1.0)
            plate = file["pointing_provider_hwp"].attrs
            plate.update(class_name="IdealHWP", start_angle_rad=start, ang_speed_radpsec=speed)
    assert_binned(ringscan("destripe", {"input.streams": path, "input.unit": "K"}, IQU), SKY)


def test_a_folder_stands_for_the_observations_in_and_below_it(ringscan, tmp_path):
    volume = tmp_path / "volume"
    first = write_toast(volume / "day1/a.h5", SHORT, {"signal": both(seen())})
    write_toast(volume / "day2/late/b.HDF5", SHORT, {"signal": both(3 * seen())}, start=1000)
    cut = write_toast(volume / "cut.h5", np.zeros((3, 1)), {}, cut=("a", "b"))
    (volume / "index.sqlite").write_text("not HDF5")
    (volume / "day1/._a.h5").write_text("a resource fork")
    out = ringscan("destripe", {"input.streams": volume}, IQU, ranks=3)
    assert_binned(out, 2 * SKY)
    assert "index.sqlite" in out.stderr and "cut.h5: left out" in out.stderr

    shutil.copytree(
        out.folder, volume / "results", ignore=shutil.ignore_patterns("*.ini", "*.json", "*.fits")
    )
    assert_binned(ringscan("destripe", {"input.streams": volume}, IQU), 2 * SKY)

    def refusal(*paths):
        return ringscan("destripe", {"input.streams": list(paths)}, IQU, status=2).error

    assert "every detector is flagged" in refusal(cut)
    assert "results holds no streams" in refusal(first, volume / "results")
    assert "a.h5 twice" in refusal(volume, first)
    (volume / "day2/loop").symlink_to(volume)
    assert "twice" in refusal(volume)
    first.write_bytes(first.read_bytes()[:-100])
    assert "truncated" in refusal(first.parent)


def test_ring_files_in_a_folder_follow_their_numbers(ringscan, tmp_path):
    (tmp_path / "parts").mkdir()
    for number in (10, 9, 100):
        with h5py.File(tmp_path / f"parts/part{number}.h5", "w") as file:
            file.attrs.update(grid="healpix", nside=1, ordering="nested", frame="ecliptic", units="K")
            file.update(pixel=PIXELS[None], total=np.full((1, 600), float(number)))
    offsets = ringscan("destripe", {"input.streams": tmp_path / "parts"})["maps"]["baselines"].ravel()
    np.testing.assert_allclose(offsets - offsets[0], [0, 1, 91], atol=1e-5)


def demodulated(path, streams, **options):
    return write_toast(
        path, SHORT, {"signal": np.array(list(streams.values()))}, names=list(streams), **options
    )


@pytest.mark.quick
@pytest.mark.parametrize("stokes, ranks", [("IQU", 3), ("I", 1)])
def test_demodulated_streams_give_their_own_least_squares_maps(ringscan, tmp_path, stokes, ranks):
    """Detector b has lost its Q, c has only I, and d has lost its I."""
    random = np.random.default_rng(6)
    kinds = ["demod0", "demod4r", "demod4i", "demod2r"]
    names = [f"{kind}_{detector}" for detector in "abcd" for kind in kinds]
    cut = ["demod4r_b", "demod4r_c", "demod4i_c", "demod0_d"]
    sigmas = random.uniform(1, 3, len(names))
    values = random.normal(size=(len(names), 600)) + random.normal(size=(len(names), 3)).repeat(200, axis=1)
    flags = np.zeros(values.shape, np.uint8)
    flags[:4, 50:80] = 1
    values[flags > 0] = np.nan
    fields = {"signal": values, "flags": compressed(flags, "gzip", 1, unit="")}
    path = write_toast(tmp_path / "demod.h5", SHORT, fields, names, sigmas, cut, leakage=0.25)
    out = ringscan("destripe", {"input.streams": path, "map.stokes": stokes}, KEYS, ranks=ranks)
    assert "demod2r and demod2i" in out.stderr

    for c, efficiency in enumerate([1, 0.6, 0.6][: len(stokes)]):
        rows = [row for row in range(c, 12, 4) if names[row] not in cut]
        row, sample = np.nonzero(flags[rows] == 0)
        sigma = sigmas[rows][row, None]
        sky = efficiency * np.eye(12)[PIXELS[sample]] / sigma
        offsets = np.eye(3 * len(rows))[3 * row + sample // 200] / sigma
        data = values[rows][row, sample] / sigma[:, 0]
        np.testing.assert_allclose(
            out["maps"]["total"][c], np.linalg.lstsq(sky, data, rcond=None)[0], atol=1e-5
        )
        destriped = np.linalg.lstsq(np.hstack([sky, offsets]), data, rcond=None)[0][:12]
        assert np.ptp(out["maps"]["destriped"][c] - destriped) < 1e-4
        np.testing.assert_allclose(out["maps"]["sensitivity"][c] ** 2, 1 / (sky**2).sum(axis=0), rtol=1e-5)


def test_demodulated_q_and_u_are_turned_into_the_maps_frame(ringscan, tmp_path):
    rotator = healpy.Rotator(coord="CG")
    i, q, u = SKY[:, healpy.ang2pix(1, *rotator(*SHORT[:2]), nest=True)]
    local = (q + 1j * u) * np.exp(-2j * rotator.angle_ref(*SHORT[:2]))
    streams = {"demod0_a": i, "demod4r_a": local.real, "demod4i_a": local.imag}
    path = demodulated(tmp_path / "demod.h5", streams)
    assert_binned(ringscan("destripe", {"input.streams": path, "map.frame": "galactic"}, IQU), SKY)


def test_a_file_with_some_of_the_demodulated_streams_gives_what_it_can(ringscan, tmp_path):
    i, q, u = SKY[:, PIXELS]
    only_i = demodulated(tmp_path / "i.h5", {"demod0_a": i})
    only_qu = demodulated(tmp_path / "qu.h5", {"demod4r_a": q, "demod4i_a": u})
    whole = demodulated(tmp_path / "iqu.h5", {"demod0_a": i, "demod4r_a": q, "demod4i_a": u})
    out = ringscan("destripe", {"input.streams": only_qu}, IQU)
    assert_binned(out, SKY * [[0], [1], [1]])
    assert "I is no measurement" in out.stderr
    for paths, keys, message in [
        ([only_qu], KEYS, "no demod0 streams"),
        ([only_i], IQU, "no demod4r or demod4i streams"),
        ([only_qu, whole], IQU, "only demodulated Q and U"),
    ]:
        assert message in ringscan("destripe", {"input.streams": paths}, keys, status=2).error
