"""The paper's year at full size, against an independent time-domain calculation."""

import re

import pytest

from program import PAPER

NO_STREAMS = {"output.streams": False}

# Samples a ring, Delta T_W in uK, sky in %, rms_W in uK, pairs; then the two chi2 ratios with their scatters.
REFERENCE = {
    "table1": (2160, 1322.1, 99.955, 27.25, 2.665e8, (2.07, 0.03), (1.0515, 0.0014)),
    "table3": (2124, 1311.0, 97.904, 27.00, 2.202e8, (2.05, 0.03), (1.0450, 0.0012)),
    "table4": (2160, 1322.1, 100, 29.87, 2.122e8, (2.19, 0.03), (1.0408, 0.0010)),
    "table9b": (2160, 1322.1, 99.955, 27.25, 2.018e7, (216, 6), (9.74, 0.09)),
}


@pytest.mark.parametrize(
    "table, generator", [*((table, "rings") for table in REFERENCE), ("table1", "samples")]
)
def test_a_table_meets_the_reference(ringscan, table, generator):
    summary = ringscan(
        "run", PAPER / f"{table}.ini", NO_STREAMS, {"noise.method": generator}, ranks=2
    ).summary
    samples, sigma, sky, rms, pairs, total, destriped = REFERENCE[table]
    assert summary["samples_per_ring"] == samples
    assert summary["sample_sigma_uk"] == pytest.approx(sigma, abs=1)
    assert summary["sky_percent"] == pytest.approx(sky, abs=0.01)
    assert (summary["rms_white_uk"], summary["pairs"]) == pytest.approx((rms, pairs), rel=0.003)
    assert summary["chi2_total"] == pytest.approx(total[0], abs=3 * total[1])
    assert summary["chi2_destriped"] == pytest.approx(destriped[0], abs=3 * destriped[1])


def test_the_mean_of_fifty_meets_the_reference(ringscan):
    summary = ringscan("mc", PAPER / "table1.ini", {"mc.count": 50}, ranks=2).summary
    for name, (mean, scatter) in zip(("chi2_total", "chi2_destriped"), REFERENCE["table1"][5:]):
        assert summary[name] == pytest.approx(mean, abs=1.2 * scatter)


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
