"""What test_engine.py checks of ringscan.Destriper, on all the ranks of a job. Rank 1 has no data."""

import healpy
import numpy as np
import pytest
import ringscan
from mpi4py import MPI
from ringscan import Destriper, Noise, Samples
from scipy.spatial.transform import Rotation

from literal_sky import PLATE
from program import SMALL

WORLD = MPI.COMM_WORLD
COUNT, LENGTH = 2400, 40
MINE = slice(0, COUNT) if WORLD.size == 1 else [slice(0, 800), slice(0, 0), slice(800, COUNT)][WORLD.rank]


def scan():
    random = np.random.default_rng(7)
    theta, phi, psi = np.arccos(random.uniform(-1, 1, COUNT)), *random.uniform(0, 2 * np.pi, (2, COUNT))
    return random, theta, phi, psi, healpy.ang2pix(2, theta, phi, nest=True)


def destripe(values, options=None, **arrays):
    own = {name: array[MINE] for name, array in arrays.items()}
    return Destriper(baseline_lengths=LENGTH, nside=2, comm=WORLD, **own, **options or {}).destripe(
        values[MINE]
    )


def dense_answer():
    random, _, _, psi, pixels = scan()
    q, u = np.float32([np.cos(2 * psi), np.sin(2 * psi)])
    sigmas, values = random.uniform(1, 3, COUNT), random.normal(size=COUNT)
    flags, mask = random.random(COUNT) < 0.1, np.arange(12) != 5
    pointing = np.hstack([np.eye(48)[pixels] * weight[:, None] for weight in (np.ones(COUNT), q, u)])
    steps = np.eye(COUNT // LENGTH)[np.arange(COUNT) // LENGTH]

    def fit(design, data, weights):
        return np.linalg.lstsq(design * weights[:, None], data * weights, rcond=1e-10)[0]

    offsets = fit(np.hstack([pointing, steps]), values, ~flags * mask[pixels // 4] / sigmas)[144:]
    offsets -= offsets.mean()
    literal = fit(pointing, values - steps @ offsets, ~flags / sigmas).reshape(3, 48)
    spoilt = {name: np.where(flags, np.nan, each) for name, each in dict(q=q, u=u, sigmas=sigmas).items()}
    for solver in ("matrix-free", "assembled"):
        result = destripe(
            np.where(flags, np.inf, values),
            {"mask": mask, "solver": solver},
            pixels=np.where(flags, 10**12, pixels),
            flags=flags,
            **spoilt,
        )
        np.testing.assert_allclose(result["destriped"], literal, atol=1e-6)
        np.testing.assert_allclose(np.concatenate(WORLD.allgather(result["baselines"])), offsets, atol=1e-6)
        sums = (pointing.T * ~flags / sigmas**2 @ pointing).reshape(3, 48, 3, 48).diagonal(0, 1, 3)
        np.testing.assert_allclose(result["inverse_covariance"], sums[np.triu_indices(3)], atol=1e-5)
        np.testing.assert_array_equal(result["hits"], np.bincount(pixels[~flags]))


def pointings():
    random, theta, phi, psi, pixels = scan()
    values, plate, mask = random.normal(size=COUNT), random.uniform(0, 7, COUNT), np.arange(192) > 20
    weights = 0.8 * np.exp(2j * psi + 4j * plate)
    plain = destripe(values, {"mask": mask}, pixels=pixels, q=weights.real, u=weights.imag)["destriped"]
    mount = Rotation.from_euler("xyz", [0.1, 0.2, 0.3])
    frame = Rotation.from_euler("xyz", [1, 2, 3])
    telescope = frame.inv() * Rotation.from_euler("ZYZ", np.transpose([phi, theta, psi])) * mount.inv()
    options = {"mask": mask, "response": 0.8}
    ring = {"mask": healpy.reorder(mask, n2r=True), "ordering": "ring"}
    for result in (
        destripe(values, options, pixels=pixels, psi=psi, plate_angles=plate),
        destripe(values, options, theta=theta, phi=phi, psi=psi, plate_angles=plate),
        destripe(
            values,
            {**options, "mount": mount.as_quat(), "to_map": frame.as_quat()},
            quaternions=telescope.as_quat(),
            plate_angles=plate,
        ),
        destripe(
            values.astype(">f4"),
            ring,
            pixels=np.int16(healpy.nest2ring(2, pixels)),
            q=weights.real,
            u=weights.imag,
        ),
    ):
        is_ring = result.attrs["ordering"] == "ring"
        maps = healpy.reorder(result["destriped"], r2n=True) if is_ring else result["destriped"]
        np.testing.assert_allclose(maps, plain, atol=1e-5)


def shared_telescope():
    """Detectors that are given the same arrays, of several segments, get the maps that copies give."""
    random, count = np.random.default_rng(WORLD.rank), 20000
    angles = dict(theta=np.arccos(random.uniform(-1, 1, count)), phi=random.uniform(0, 6, count))
    angles |= dict(psi=random.uniform(0, 6, count), plate_angles=random.uniform(0, 6, count))
    values = list(random.normal(size=(3, count)))

    def maps(given, flags=(None, None, None)):
        stretches = [
            Samples(
                baseline_lengths=100 + 30 * (k == 2),
                mount=Rotation.from_euler("xyz", [0.1 * k, 0.2, k]).as_quat(),
                detector=k,
                flags=flags[k],
                **{name: given(array) for name, array in angles.items()},
            )
            for k in range(3)
        ]
        return Destriper(stretches, nside=4, comm=WORLD, tolerance=1e-12).destripe(values)

    shared, apart = maps(np.asarray), maps(np.copy)
    for name in apart:
        np.testing.assert_allclose(shared[name], apart[name], atol=1e-9, err_msg=name)
    for name in ("theta", "plate_angles"):
        sound, angles[name][9000] = angles[name][9000], np.nan
        with pytest.raises(ringscan.BadInput, match=rf"stretch 1: {name}\[9000\]"):
            maps(np.asarray, (np.isnan(angles[name]), None, None))
        angles[name][9000] = sound


def kept_results():
    """Later results leave alone what a caller still holds of earlier ones, even a view."""
    random, *_, pixels = scan()
    destriper = Destriper(pixels[MINE], LENGTH, 2, comm=WORLD)
    view = destriper.destripe(random.normal(size=COUNT)[MINE])["destriped"][0, 3:]
    copy = view.copy()
    for _ in range(3):
        assert not np.array_equal(
            destriper.destripe(random.normal(size=COUNT)[MINE])["destriped"][0, 3:], copy
        )
    np.testing.assert_array_equal(view, copy)


def programs_methods():
    """A simulation's blocks give its own map when they are mapped as a caller's arrays."""
    flight = {**PLATE, "map.nside": 8, "sky.lmax": 32, "destripe.baseline_s": 10}
    rings = {**SMALL, "destripe.baselines_per_ring": 3, "flags.sample_fraction": 0.1}
    for job in (flight, rings):
        for method, prior in (("baselines", True), ("optimal", False), ("optimal", True)):
            keys = {
                "destripe.method": method,
                "destripe.prior": prior,
                "noise.knee_hz": 0.2,
                "noise.slope": 1.5,
            }
            simulation = ringscan.Simulation(settings={**job, **keys}, comm=WORLD)
            theirs, blocks = simulation.realisation(0), list(simulation.streams(0))
            stretches = [
                Samples(
                    b.pixels,
                    b.baseline_lengths,
                    sigmas=b.sigmas,
                    noise=Noise(0.2, 1.5),
                    start_s=b.start_s,
                    sample_rate_hz=1 / b.sample_time_s,
                    ring_spins=b.spins if job is rings else 0,
                )
                for b in blocks
            ]
            destriper = Destriper(stretches, nside=job["map.nside"], method=method, prior=prior, comm=WORLD)
            ours = destriper.destripe([block.total for block in blocks])
            assert np.nanmax(np.abs(ours["destriped"] - theirs["destriped"]) / theirs["sensitivity"]) < 1e-3


def default_prior_and_levels():
    """Stated noise brings the prior in, and no detector's level or step between stretches reaches the map."""
    random = np.random.default_rng(5 + WORLD.rank)
    pixels, noise = random.integers(48, size=(4, 2000)), random.normal(size=(4, 2000))
    levels = random.normal(scale=1e7, size=(4, 1))
    facts = {"sigmas": 1, "sample_rate_hz": 1, "noise": Noise(1e-3, 1, 1e-4)}
    stretches = [Samples(each, 10, detector=k % 2, **facts) for k, each in enumerate(pixels)]
    for method in ("baselines", "optimal"):
        destriper = Destriper(stretches, nside=2, method=method, comm=WORLD)
        plain, stepped = (destriper.destripe(list(values)) for values in (noise, noise + levels))
        assert plain.summary["prior"] == "true"
        assert np.std(stepped["destriped"] - plain["destriped"]) < 1e-3 * plain["sensitivity"].min()
    rings = [Samples(pixels[0], 2000, ring_spins=100, **{**facts, "noise": Noise(0.1)})] * 20
    assert Destriper(rings, nside=2, comm=WORLD).destripe([noise[0]] * 20).summary["prior"] == "false"


def templates():
    random, _, _, _, pixels = scan()
    angles, sky = 0.37 * np.arange(COUNT), random.normal(size=48)
    values = sky[pixels] + 3 * np.cos(angles) - 2 * np.sin(2 * angles)
    result = destripe(values, {"templates": "spin", "harmonics": 2}, pixels=pixels, spin_angles=angles)
    np.testing.assert_allclose(result["templates/spin"], [[[3, 0], [0, -2]]], atol=1e-4)
    np.testing.assert_allclose(result["destriped"][0], sky, atol=1e-4)


def bad_arrays():
    _, theta, phi, _, pixels = scan()
    ones, last = np.ones(COUNT), np.arange(COUNT) == COUNT - 1
    nan = np.where(last, np.nan, 1)
    is_last = WORLD.rank == WORLD.size - 1
    cases = [
        (nan, {}, {"pixels": pixels}, r"values\[\d+\] is nan"),
        (ones[:-1], {}, {"pixels": pixels}, r"values has \d+ entries"),
        (ones + 0j, {}, {"pixels": pixels}, "real numbers, not complex128"),
        (ones, {}, {"pixels": np.where(last, 48, pixels)}, "is 48, and the grid has only 48"),
        (ones, {}, {"pixels": pixels / 1}, "must be integers"),
        (ones, {}, {"pixels": pixels[:, None]}, "has the shape"),
        (ones, {}, {"pixels": pixels * 0 - 1}, "every sample is flagged"),
        (ones, {}, {"pixels": pixels, "sigmas": ones - last}, r"sigmas\[\d+\] is 0"),
        (ones, {}, {"pixels": pixels, "q": nan, "u": ones}, r"q\[\d+\] is nan"),
        (ones, {}, {"pixels": pixels, "q": ones}, "q and u must be given together"),
        (ones, {}, {"theta": np.degrees(theta), "phi": phi}, r"theta\[\d+\]"),
        (ones, {}, {"quaternions": np.outer(~last, [0, 0, 0, 1])}, "is no rotation"),
        (ones, {"prior": True}, {"pixels": pixels}, "need the noise"),
        (ones, {"noise": Noise(0.1)}, {"pixels": pixels}, "noise has no effect"),
        (ones, {"mask": np.ones(50)}, {"pixels": pixels}, "mask has 50 pixels"),
        (ones, {"tolerence": 1e-3} if is_last else {}, {"pixels": pixels}, "tolerence"),
    ]
    if WORLD.size > 1:
        cases += [
            (ones, {"ordering": "ring"} if is_last else {}, {"pixels": pixels}, "options must be the same"),
            (ones, {"mask": np.arange(12) != WORLD.rank}, {"pixels": pixels}, "mask must be the same"),
            (ones, {"sigmas": 2} if is_last else {}, {"pixels": pixels}, "it has no sigmas"),
        ]
    for values, options, arrays, words in cases:
        with pytest.raises(ringscan.BadInput, match=words):
            destripe(values, options, **arrays)
    with pytest.raises(ringscan.Error, match="iterations"):
        destripe(phi, {"max_iterations": 2}, pixels=pixels)
    early = destripe(phi, {"max_iterations": 2, "must_converge": False}, pixels=pixels).summary["solver"]
    assert early["iterations"] == 2 and early["residual"] > 1e-6
    destriper = Destriper(pixels[MINE], LENGTH, 2, comm=WORLD)
    with pytest.raises(ringscan.BadInput):
        destriper.destripe(nan[MINE])
    np.testing.assert_allclose(destriper.destripe(ones[MINE])["destriped"], 1)
