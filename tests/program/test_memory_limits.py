"""Planning at the documented limits, and under the limits of a process."""

import re
import resource

import pytest
from program import ENVIRONMENT, IS_SANITIZED, PIXEL_SKY, SMALL, SOURCE

ROOMY = {"run.memory_limit_mb": 1e9}


def limited(kind, megabytes):
    return {"preexec_fn": lambda: resource.setrlimit(kind, (megabytes * 10**6,) * 2)}


@pytest.fixture(autouse=True)
def needs_limits(monkeypatch):
    if IS_SANITIZED:
        pytest.skip("AddressSanitizer maps terabytes, so it cannot start under a limit")
    # OpenBLAS maps a buffer for each core, which would tie the limits below to the machine.
    monkeypatch.setitem(ENVIRONMENT, "OPENBLAS_NUM_THREADS", "1")


@pytest.mark.quick
@pytest.mark.parametrize(
    "settings",
    [
        {"scan.samples_per_ring": 2**24, "map.nside": 8192, "destripe.method": "optimal"},
        {"scan.samples_per_ring": 2**24, "scan.spins_per_ring": 60, "destripe.baselines_per_ring": 2**18},
        {"scan.rings": 10**7, "scan.spins_per_ring": 10**6},
        {
            "scan.rings": 2,
            "scan.samples_per_ring": 30000,
            "destripe.baselines_per_ring": 23000,
            "map.nside": 1,
        },
    ],
)
def test_plan_is_small_at_the_limits(ringscan, settings):
    plan = ringscan("plan", settings, ROOMY, "--ranks", 4320, **limited(resource.RLIMIT_AS, 1000))
    assert "drawn as rings" in plan.stdout


def test_the_hit_table_of_long_rings_is_foreseen(ringscan):
    settings = {**SMALL, "scan.rings": 3, "scan.samples_per_ring": 200000, "output.streams": False}
    for baselines in (1, 100000):
        settings.update({"destripe.baselines_per_ring": baselines, "solver.tolerance": 0.01})
        foreseen = float(re.search(r"about (\S+) entries", ringscan("plan", settings).stdout)[1])
        assert foreseen == pytest.approx(ringscan("run", settings).summary["hit_table_entries"], rel=0.05)


@pytest.mark.parametrize(
    ("kind", "name"), [(resource.RLIMIT_AS, "ulimit -v"), (resource.RLIMIT_DATA, "ulimit -d")]
)
def test_the_budget_keeps_to_a_limit_on_the_process(ringscan, kind, name):
    error = ringscan("run", {"map.nside": 2048}, status=2, **limited(kind, 1000)).error
    left = float(re.search(f"'{name}' leaves a rank (\\d+) MB", error)[1])
    assert 300 < left < 1000
    ringscan("mc", SMALL, {"mc.count": 2, "solver.method": "direct"}, **limited(kind, 1000))


def test_the_coarse_sky_gives_way_to_a_tight_limit(ringscan):
    job = SOURCE / "jobs/missions/litebird.ini"
    small = {"scan.duration_days": 8, "scan.sample_rate_hz": 1, "map.nside": 128, "solver.layout": "streamed"}
    small |= {**PIXEL_SKY, "destripe.prior": "false"}
    error = ringscan(
        "run", job, small, {"map.nside": 8192}, status=2, **limited(resource.RLIMIT_DATA, 1000)
    ).error
    mapped = 1000 - float(re.search(r"leaves a rank (\d+) MB", error)[1])
    needed = float(re.search(r"memory per rank +(\d+)", ringscan("plan", job, small).stdout)[1])
    tight, roomy = (
        ringscan("run", job, small, **limited(resource.RLIMIT_DATA, round(mapped + needed + spare))).summary
        for spare in (60, 300)
    )
    assert roomy["solver"]["iterations"] < tight["solver"]["iterations"] / 2
    assert roomy["chi2_destriped"] == pytest.approx(tight["chi2_destriped"], rel=1e-5)


def test_a_continuous_scan_that_cannot_fit_is_advised_in_its_own_keys(ringscan):
    job = SOURCE / "jobs/missions/litebird.ini"
    assert "scan.duration_days" in ringscan("run", job, {"run.memory_limit_mb": 20}, status=2).error
