"""The comparison of a study's cases."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator, NullLocator

from .._figures import LABELS, estimate
from .._files import Array
from .._output import Output
from .._plots.style import PALETTE, as_label, panels
from .design import add_case_designs
from .maps import add_case_variances
from .page import Page

Case = dict[str, Any]

_PLOTTED = {"chi2_total": LABELS["chi2_total"], "chi2_destriped": LABELS["chi2_destriped"],
            "chi2_destriped_difference": "χ² after, less the first case's",
            **{key: LABELS[key] for key in ("stripes_total_uk", "stripes_destriped_uk", "rms_white_uk")}}
_COLUMNS = {"sky_percent": "sky, %", "rms_white_uk": "white, µK", "r2": "R²", "chi2_total": "χ² before",
            "chi2_destriped": "χ² after", "chi2_destriped_r2": "χ² after × R²",
            "chi2_destriped_difference": "less the first's", "stripes_total_uk": "stripes before, µK",
            "stripes_destriped_uk": "after, µK"}


def _column(cases: list[Case], key: str) -> Array:
    return np.array([case.get(key) for case in cases], float)


def _is_wide(values: Array) -> bool:
    return bool(np.all(values > 0) and values.max() > 20 * values.min())


def _numeric_key(cases: list[Case]) -> str | None:
    """Returns the varied key that has the most distinct numbers, if any key has several."""
    counts = {}
    for key in cases[0]["varied"]:
        try:
            counts[key] = len({float(case["varied"][key]) for case in cases})
        except ValueError:
            continue
    return max((key for key in counts if counts[key] > 1), key=counts.__getitem__, default=None)


def _against_setting(page: Page, cases: list[Case], key: str) -> None:
    series: dict[str, list[Case]] = {}
    for case in sorted(cases, key=lambda case: float(case["varied"][key])):
        rest = f" {case['name']} ".replace(f" {key}={case['varied'][key]} ", " ").strip()
        series.setdefault(rest, []).append(case)
    ticks = np.unique([float(case["varied"][key]) for case in cases])
    figure, axes = panels(2, 3, 3.4)
    for each, (name, label) in zip(axes, _PLOTTED.items()):
        for k, (rest, members) in enumerate(series.items()):
            each.errorbar([float(case["varied"][key]) for case in members], _column(members, name),
                          np.nan_to_num(_column(members, f"{name}_error")), label=as_label(rest), capsize=3,
                          lw=1.2, marker="osD^v"[k % 5], mfc="white" if k % 2 else None)
        each.set(title=label, xlabel=as_label(key), xscale="log" if _is_wide(ticks) else "linear",
                 yscale="log" if _is_wide(_column(cases, name)) else "linear")
        if len(ticks) <= 7:
            each.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            each.xaxis.set_minor_locator(NullLocator())
    if len(series) > 1:
        lines = -(-len(series) // 3)
        height = figure.get_figheight() + 0.3 * lines
        figure.set_figheight(height)
        figure.set_layout_engine("constrained", rect=(0, 0, 1, 1 - 0.3 * lines / height))
        figure.legend(*axes[0].get_legend_handles_labels(), loc="upper center", ncol=3)
    page.figure("estimators", figure, f"Means and their standard errors against {key}.")


def _by_case(page: Page, cases: list[Case]) -> None:
    figure, axes = panels(2, 3, 1.3 + 0.24 * min(len(cases), 200))
    rows = np.arange(len(cases))
    for k, (each, (name, label)) in enumerate(zip(axes, _PLOTTED.items())):
        values = _column(cases, name)
        each.errorbar(values, rows, xerr=np.nan_to_num(_column(cases, f"{name}_error")), fmt="o", capsize=3,
                      color=PALETTE[1 if "total" in name else 0])
        each.set(title=label, ylim=(len(cases) - 0.5, -0.5))
        if _is_wide(values):
            each.set_xscale("log")
        else:
            each.xaxis.set_major_locator(MaxNLocator(4))
        # Cases that differ by a thousandth can share an axis with others that differ tenfold.
        ends = np.array(each.get_xlim())
        middle = np.sqrt(ends.prod()) if _is_wide(values) else ends.mean()
        for row, case in enumerate(cases):
            if np.isfinite(values[row]):
                side = 1 if values[row] < middle else -1
                end = values[row] + side * (case.get(f"{name}_error") or 0)
                each.annotate(f"{values[row]:.5g}", (end, row), (7 * side, 0), textcoords="offset points",
                              ha="left" if side > 0 else "right", va="center", size=8.5)
        each.set_yticks(rows, [as_label(case["name"], 36) if k % 3 == 0 else "" for case in cases])
    page.figure("estimators", figure, "Means and their standard errors, by case.")


def add_study(page: Page, output: Output) -> None:
    cases = output.summary["cases"]
    page.section("Comparison")
    columns = dict(_COLUMNS)
    if any(case.get("failed_realisations") for case in cases):
        columns["failed_realisations"] = "realisations failed, and left out"
    page.table(["case", *columns.values()],
               ([case["name"], *(estimate(case, key) for key in columns)] for case in cases))
    page.text(f"Means and their standard errors. R is the white noise in a pixel over that of "
              f"{output.summary['r2_reference']}. The cases share their random numbers, so the difference "
              f"of χ² from {output.summary['difference_reference']} is taken realisation by realisation.")
    page.section("Estimators")
    key = _numeric_key(cases)
    if key is None:
        _by_case(page, cases)
    else:
        _against_setting(page, cases, key)

    folders = [(case["name"], output.cases[case["folder"]]) for case in cases]
    page.section("Residual maps")
    add_case_variances(page, [(as_label(name, 44), folder) for name, folder in folders])

    add_case_designs(page, [(name, as_label(name, 36), folder) for name, folder in folders])

    page.section("Settings")
    values = {key: [folder.settings.get(key, "–") for _, folder in folders]
              for _, each in folders for key in each.settings if key != "output.dir"}
    differing = [key for key in values if len(set(values[key])) > 1]
    if differing:
        page.table(["case", *differing],
                   ([name, *(values[key][k] for key in differing)] for k, (name, _) in enumerate(folders)))
    page.text("Shared by all cases:")
    page.pairs({key: column[0] for key, column in values.items() if key not in differing})
