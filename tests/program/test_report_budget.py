"""The report's error budget and calibration: their tables against the datasets."""

import html
import json
import re
import shutil

import h5py
import numpy as np
import pytest

from literal_sky import write_plane
from package import needs_engine, ringscan as package
from program import SMALL
from ringscan._plots import sphere
from ringscan._plots.style import panels
from ringscan._report import budget, budget_figure, budget_lines, spectra
from test_report import AWKWARD, report  # noqa: F401

pytestmark = needs_engine
BUDGET = {**SMALL, "output.budget": "true", "output.streams": "false"}
CALIBRATED = {
    **SMALL,
    "scan.spins_per_ring": 4320,
    "scan.law": "precession",
    "map.nside": 8,
    "sky.dipole": "true",
    "gain.error": 0.01,
    "calibrate.period_days": 90,
}
PICKUP = {"pickup.spin_uk": "300,0,120", "destripe.templates": "spin", "destripe.template_harmonics": 3}


def table(folder, corner):
    """Returns the rows, by their first cell, of the table whose first heading starts so."""
    for text in re.findall("<table>(.*?)</table>", (folder / "report.html").read_text("utf-8"), re.S):
        rows = [list(map(html.unescape, re.findall("<t[hd]>(.*?)</t[hd]>", row))) for row in text.split("\n")]
        if rows[0][0].startswith(corner):
            return {row[0]: row[1:] for row in rows[1:] if row}
    raise KeyError(corner)


def shown(cells):
    return pytest.approx([float(cell) for cell in cells], rel=6e-3, abs=0)


def band_means(file, name, row):
    power = file[f"spectra/budget/{name}"][row]
    ell = np.arange(len(power))
    bands = np.split(1e12 * power * ell * (ell + 1) / (2 * np.pi), [1, 2, 10, 30])
    return np.array([band.mean() for band in bands[2 if row else 1:] if band.size])


def rms(values):
    return np.sqrt(np.nanmean(values**2))


@pytest.fixture(scope="module")
def ensemble(shared_ringscan):
    more = {"mc.count": 3, "output.budget": "true", "beam.convolve": "true", "beam.ellipticity": 1.4}
    return shared_ringscan("mc", CALIBRATED, PICKUP, more, {"beam.fwhm_arcmin": 300})


@pytest.fixture
def stopped(ensemble, tmp_path):
    shutil.copy(ensemble.folder / "checkpoint.h5", tmp_path)
    return tmp_path


def test_the_tables_of_a_polarised_run(ringscan, report, tmp_path):  # noqa: F811
    plane = write_plane(tmp_path, polarisation_deg=[0, 60, 120])
    run = ringscan("run", BUDGET, plane, {"map.stokes": "IQU", "gain.error": 0.05})
    page, file = report(run.folder), run["maps"]
    assert {"budget", "budget-i", "budget-q", "budget-u"} <= page.figures and "Calibration" not in page.text
    lines = {"white": "white noise", "correlated": "correlated noise", "gain": "gain"}
    for row, spectrum in enumerate(("TT", "EE", "BB")):
        rows = table(run.folder, spectrum)
        for name, label in {**lines, "total": "total", "sky": "input sky"}.items():
            assert list(band_means(file, name, row)) == shown(rows[label])
        cross = band_means(file, "total", row) - sum(band_means(file, name, row) for name in lines)
        assert list(cross) == shown(rows["cross terms"]) and set(rows["non-linear rest"]) == {"0"}
    assert band_means(file, "sky", 2)[1] == pytest.approx(float(rows["lensing"][1]), rel=0.03)
    rows = table(run.folder, "line")
    for name, label in lines.items():
        values = 1e6 * file[f"budget/{name}"]
        assert [rms(values[0]), rms(values[1:])] == shown(rows[label][::2])
    assert not spectra.stored_spectra(package.open(run.folder))


def test_rounding_does_not_stretch_an_axis(ringscan):
    out = package.open(ringscan("run", BUDGET, {"gain.error": 1e-9}).folder)
    _, (axes,) = panels(1, 1)
    budget_figure.draw_spectrum(axes, budget_lines.read_budget(out, 100), 0)
    labels = {line.get_label() for line in axes.lines}
    assert labels == {"white noise", "correlated noise", "total", "input sky"}
    assert axes.get_ylim()[0] == pytest.approx(min(line.get_ydata().min() for line in axes.lines) / 2)


@pytest.mark.parametrize(
    ("command", "more", "has_maps"),
    [
        ("run", {"map.grid": "cube", "map.resolution": 5, "scan.rings": 20}, True),
        ("mc", {"mc.count": 1}, True),
        ("run", {"noise.net_uk_sqrt_s": 0}, False),
    ],
)
def test_budgets_without_a_sky(ringscan, report, command, more, has_maps):  # noqa: F811
    job = {key: value for key, value in BUDGET.items() if key != "map.nside" or "map.grid" not in more}
    run = ringscan(command, job, more, {"sky.spectrum": "none"})
    assert ("budget-i" in report(run.folder).figures) == has_maps
    rows = table(run.folder, "TT")
    assert [band_means(run["mc" if command == "mc" else "maps"], "total", 0)[0]] == shown(rows["total"][:1])
    assert "input sky" not in rows


def test_a_checkpoint_has_the_means_and_scatters_of_the_finished_file(ensemble, stopped):
    out, finished = package.open(stopped), ensemble["mc"]
    assert {"scatter/budget/gain", "scatter/spectra/budget/total", "gain_misses"} <= finished.keys()
    for name, values in finished.items():
        atol = 1e-6 * rms(finished[name.removeprefix("scatter/")]) if name.startswith("scatter/") else 0
        assert np.allclose(out.mc[name], values, rtol=1e-9, atol=atol, equal_nan=True), name
    assert not spectra.stored_spectra(out)


def test_an_ensemble_shows_the_scatter_of_what_is_drawn(ensemble):
    out = package.open(ensemble.folder)
    for name, path in (("white", "scatter/budget/white"), ("beam", "budget/beam")):
        (panel,) = budget._line_panels(out, sphere.Grid.of(out.attrs), name, name, 0)
        factor = {"µK": 1e6, "nK": 1e9}[panel.unit]
        assert np.allclose(panel.values, factor * out.mc[path][0], equal_nan=True)


@pytest.mark.quick
@pytest.mark.parametrize("finished", [True, False])
def test_a_merged_and_an_unfinished_ensemble(ringscan, ensemble, stopped, report, finished):  # noqa: F811
    folder, file = ringscan("merge", ensemble.folder).folder if finished else stopped, ensemble["mc"]
    assert {"budget", "budget-i", "gains"} <= report(folder).figures
    assert list(band_means(file, "beam", 0)) == shown(table(folder, "TT")["beam shape"])
    mean, error = map(float, table(folder, "line")["white noise"][0].split("±"))
    assert mean == pytest.approx(file["budget_white_i_uk"].mean(), abs=error / 10)
    misses, errors = file["scatter/gain_misses"], file["gain_errors"]
    assert [rms(misses), rms(misses / errors)] == shown(table(folder, "detector")["detector 0"][2:4])
    assert float(table(folder, "pickup")["detector 0"][2]) == pytest.approx(120, rel=0.1)


def test_the_gains_and_pickup_of_a_run(ringscan, report, tmp_path):  # noqa: F811
    (tmp_path / "plane.csv").write_text(f"name,theta_deg\n{AWKWARD},0\nb,3\n")
    run = ringscan("run", CALIBRATED, PICKUP, {"instrument.detectors": "plane.csv"})
    page, file = report(run.folder), run["maps"]
    assert "gains" in page.figures and "Error budget" not in page.text
    assert "held at 1" in page.text and run.summary["calibration"]["scale"] == "held"
    gains, errors = file["gains"][0], file["gain_errors"][0]
    misses = gains - file["true_gains"][0] * file["gains"].mean() / file["true_gains"].mean()
    cells = table(run.folder, "detector")[AWKWARD]
    assert float(cells[0]) == pytest.approx(gains.mean(), abs=1e-5)
    assert [np.median(errors), rms(misses), rms(misses / errors), 0] == shown(cells[1:])
    assert list(1e6 * np.hypot(*file["templates/spin"][1].T)) == shown(table(run.folder, "pickup")["b"])


def test_destripe_tells_of_unfixed_gains_and_lists_its_settings(ringscan, report):  # noqa: F811
    streams = ringscan("simulate", CALIBRATED, {"flags.ring_fraction": 0.3}).folder / "streams.h5"
    run = ringscan("destripe", {"input.streams": streams, "map.nside": 8, "calibrate.period_days": 6})
    page, gains = report(run.folder), run["maps"]["gains"]
    unfixed = np.isnan(gains).sum()
    assert unfixed > 0 and f"cannot fix {unfixed} of {gains.size} gains" in page.text
    assert "calibrate.period_days" in page.text
    assert table(run.folder, "detector")["detector 0"][-1] == str(unfixed)


@pytest.mark.parametrize("name", ["<i>$\\x^$&", "_hidden"])
def test_a_line_of_unknown_name(ringscan, report, name):  # noqa: F811
    run = ringscan("run", BUDGET, {"gain.error": 0.05})
    report(run.folder)
    known = table(run.folder, "TT")
    with h5py.File(run.folder / "maps.h5", "r+") as file:
        for group in ("budget", "spectra/budget"):
            file[group].move("gain", name)
    summary = {key.replace("budget_gain", f"budget_{name}"): value for key, value in run.summary.items()}
    (run.folder / "summary.json").write_text(json.dumps(summary))
    report(run.folder)
    rows = table(run.folder, "TT")
    assert rows[name] == known["gain"]
    assert shown(rows["cross terms"]) == list(map(float, known["cross terms"]))
    figure = budget_figure.budget_figure(budget_lines.read_budget(package.open(run.folder), 100))
    legend = figure.axes[-1].get_legend()
    assert name in [text.get_text().strip().replace("\\$", "$") for text in legend.texts]
