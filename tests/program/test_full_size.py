"""The paper's year at full size, against the calculation in plain_year.py."""

import re

import pytest

from plain_year import Year
from program import PAPER

NO_STREAMS = {"output.streams": False}

TABLES = {
    "table1": Year(),
    "table3": Year(alpha_deg=80),
    "table4": Year(amplitude_deg=10),
    "table9b": Year(knee_hz=10, crossing_resolution=11),
}
# A chi2 ratio's excess over 1 scatters by this share between realisations. The test of fifty checks that.
SCATTER = 0.03


@pytest.mark.parametrize("table, generator", [*((table, "rings") for table in TABLES), ("table1", "samples")])
def test_a_table_meets_the_plain_calculation(ringscan, table, generator):
    summary = ringscan(
        "run", PAPER / f"{table}.ini", NO_STREAMS, {"noise.method": generator}, ranks=2
    ).summary
    expected = TABLES[table].figures
    assert summary["samples_per_ring"] == expected["samples_per_ring"]
    assert summary["pairs"] == pytest.approx(expected["pairs"], rel=1e-6)
    for name in ("sample_sigma_uk", "sky_percent", "rms_white_uk"):
        assert summary[name] == pytest.approx(expected[name], rel=1e-4), name
    for name in ("chi2_total", "chi2_destriped"):
        assert summary[name] - 1 == pytest.approx(expected[name] - 1, rel=3 * SCATTER), name


def test_the_mean_of_fifty_meets_the_plain_calculation(ringscan):
    run = ringscan("mc", PAPER / "table1.ini", {"mc.count": 50}, ranks=2)
    for name in ("chi2_total", "chi2_destriped"):
        excess = TABLES["table1"].figures[name] - 1
        assert run.summary[name] - 1 == pytest.approx(excess, rel=1.2 * SCATTER), name
        assert run["mc"][name].std() == pytest.approx(SCATTER * excess, rel=0.4), name


@pytest.mark.parametrize(
    "ranks, settings", [(1, {}), (3, {"map.grid": "healpix", "solver.method": "matrix-free"})]
)
def test_plan_foretells_memory_and_disk(ringscan, ranks, settings):
    plan = ringscan("plan", PAPER / "table1.ini", settings, "--ranks", str(ranks))
    assert not plan.folder.exists()
    run = ringscan("run", PAPER / "table1.ini", settings, ranks=ranks)
    memory, disk = (
        float(re.search(rf"{label} +([\d.]+) MB", plan.stdout)[1]) for label in ("memory per rank", "disk")
    )
    assert memory == pytest.approx(max(run.summary["per_rank"]["peak_memory_mb"]), rel=0.25)
    assert disk == pytest.approx(sum(path.stat().st_size for path in run.folder.iterdir()) / 1e6, rel=0.25)


def test_one_rank_maps_more_samples_than_an_int_counts(ringscan):
    settings = {"scan.rings": 2150, "scan.step_arcmin": 10, "scan.samples_per_ring": 10**6, "map.nside": 16}
    run = ringscan("run", settings, NO_STREAMS, {"sky.spectrum": "none", "noise.knee_hz": 0})
    assert run["maps"]["hits"].sum() == 2_150_000_000 > 2**31
    assert run.summary["chi2_white"] == pytest.approx(1, abs=4 * (2 / 3072) ** 0.5)
