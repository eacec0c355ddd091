"""The page's headline figures, and its tables of estimators, failures and settings."""

from collections.abc import Mapping
from typing import Any

from .._figures import LABELS, estimate, number
from .._output import Output, figures_of
from .page import Page

_SCAN = {"detectors": "detectors", "rings": "rings", "samples_per_ring": "samples in a ring",
         "samples": "samples", "sample_time_s": "time of a raw sample, s",
         "sample_sigma_uk": "white noise of a raw sample, µK", "knee_hz": "knee, Hz",
         "janssen_excess": "Janssen's excess noise", "noise_method": "noise generator",
         "sky_percent": LABELS["sky_percent"], "observed_pixels": "observed pixels",
         "ill_conditioned_pixels": "ill-conditioned pixels", "rms_white_uk": LABELS["rms_white_uk"],
         "pairs": "crossing pairs", "baselines": "baselines", "baseline_groups": "connected groups of them",
         "covariance_rows": "rows of the covariance",
         "realisations": "realisations", "seconds_per_realisation": "time of a realisation, s",
         "ranks": "ranks", "peak_memory_mb": "memory of all ranks, MB"}
_MOST_FAILURES = 50
# Each estimator has a label, a key with {} for the kind of map, and the key of its improvement, if any.
_ESTIMATORS = [("χ²", "chi2_{}", "chi2_improvement_percent"), ("χ² of Q", "chi2_{}_q", ""),
               ("χ² of U", "chi2_{}_u", ""), ("map less sky, rms µK", "residual_{}_uk", ""),
               ("map less sky, mean µK", "offset_{}_uk", ""),
               ("stripes, measured directly, µK", "stripes_{}_uk", "improvement_percent"),
               *((f"stripes, method ({x}), µK", f"stripes_{{}}_{x}_uk", f"improvement_{x}_percent")
                 for x in "abc")]


def headlines(figures: Mapping[str, Any]) -> dict[str, str]:
    cards = {label: estimate(figures, key) for key, label in LABELS.items() if key in figures}
    if failed := figures.get("failed_realisations"):
        cards["realisations failed, and left out"] = number(failed)
    return cards


def add_failures(page: Page, output: Output) -> None:
    failures = output.failures
    if not failures:
        return
    page.section("Failed realisations")
    page.text("The noise fit or the calibration of these realisations has failed. All figures on this page "
              "are of the others alone, and so leave out the draws that are hardest to fit."
              + f" The first {_MOST_FAILURES} of {len(failures)} are listed."
              * (len(failures) > _MOST_FAILURES))
    page.table(["realisation", "reason"],
               ([str(realisation), reason] for realisation, reason in [*failures.items()][:_MOST_FAILURES]))


def add_estimators(page: Page, output: Output) -> None:
    page.section("Estimators")
    figures = figures_of(output)
    rows = [[label, *(estimate(figures, key.format(kind)) for kind in ("white", "total", "destriped")),
             estimate(figures, improvement)] for label, key, improvement in _ESTIMATORS
            if key.format("total") in figures]
    page.table(["", "white noise alone", "before destriping", "after destriping", "improvement, %"], rows)
    if rows:
        page.text("χ² before and after destriping are relative to that of the white noise alone."
                  + " Values are means with their standard errors." * bool(output.mc))
    page.pairs({label: number(figures[key]) for key, label in _SCAN.items() if key in figures})
    for gap in figures.get("gaps", []):
        page.text(f"Realisations {gap['first']} to {gap['first'] + gap['count'] - 1} are missing.")


def add_settings(page: Page, output: Output) -> None:
    page.section("Settings")
    settings = output.settings
    if output.command == "destripe" or (output.command == "covariance" and "beams" not in output.summary):
        # The other keys describe a simulation, and say nothing of the files that were read.
        used = ("input.", "map.", "calibrate.", "destripe.", "solver.", "output.")
        settings = {key: value for key, value in settings.items() if key.startswith(used)}
    page.pairs(settings)
