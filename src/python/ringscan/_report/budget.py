"""The section on the error budget: its figure, its tables by band, and each line's map."""

import numpy as np

from .._figures import estimate
from .._files import Array
from .._output import Output, figures_of
from .._plots.map_figure import Panel, positive_scale, signed_scale
from .._plots.sphere import MICROKELVIN, Grid
from .._plots.style import as_label
from .budget_figure import budget_figure
from .budget_lines import ErrorBudget, read_budget, rms_keys
from .maps import Maps
from .nan_reasons import add_nan_reasons, stored_reasons
from .page import Page

_BAND_STARTS = (1, 2, 10, 30, 100, 300, 1000, 3000)


def _rms(values: Array) -> float:
    seen = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(seen ** 2))) if seen.size else 0.0


def _add_rms_table(page: Page, output: Output, budget: ErrorBudget) -> None:
    figures = figures_of(output)
    parts = ("I", "Q and U")[:len(budget.rms["total"])]
    rows = []
    for name in (*budget.lines, "total"):
        rows.append([budget.lines[name].label if name in budget.lines else name])
        for part, key in enumerate(rms_keys(output, name)):
            share = budget.rms[name][part] / (budget.rms["total"][part] or np.inf)
            rows[-1] += (["0", "0"] if budget.is_zero(name, part)
                         else [estimate(figures, key), f"{100 * share ** 2:.3g}"])
    page.table(["line", *(heading for part in parts
                          for heading in (f"rms of {part}, µK", "% of the total's square"))], rows)


def _band_mean(values: Array) -> str:
    return "no value" if np.isnan(values).any() else f"{values.mean():.3g}"


def _add_band_table(page: Page, budget: ErrorBudget, row: int) -> None:
    starts = [start for start in _BAND_STARTS[row > 0:] if start < len(budget.ell)]
    spans = list(zip(starts, [*starts[1:], len(budget.ell)]))
    power = {name: np.where(name == "sky" or not budget.is_zero(name, row), values[row], 0)
             for name, values in budget.power.items()}
    shown = {line.label: power[name] for name, line in budget.lines.items()}
    shown |= {"cross terms": power["total"] - sum(shown.values()), "total": power["total"]}
    if power["sky"].any():
        shown["input sky"] = power["sky"]
    if row == 2:
        shown |= budget.references
    if spans:
        headings = [f"ℓ = {a}" + f"–{b - 1}" * (b > a + 1) for a, b in spans]
        page.table([f"{budget.spectra[row]}: mean Dℓ, µK²", *headings],
                   ([label, *(_band_mean(values[a:b]) for a, b in spans)]
                    for label, values in shown.items()))


def _panel(title: str, grid: Grid, values: Array, signed: bool) -> Panel:
    factor, unit = (1.0, "µK") if _rms(values) > 0.05 else (1e3, "nK")
    values = factor * values
    return Panel(f"{title}: rms {_rms(values):.3g} {unit}", grid, values,
                 signed_scale(values) if signed else positive_scale(values), unit)


def _line_panels(output: Output, grid: Grid, name: str, label: str, row: int) -> list[Panel]:
    file = output.maps or output.mc

    def read(path: str) -> Array:
        return MICROKELVIN * grid.read(file.lazy[path] if output.complete else file[path], row)

    mean = read(f"budget/{name}")
    if output.summary.get("realisations", 1) < 2:
        return [_panel(label, grid, mean, True)]
    scatter = read(f"scatter/budget/{name}")
    if _rms(scatter) < 1e-4 * _rms(mean):
        return [_panel(f"{label}, fixed", grid, mean, True)]
    biased = _rms(mean) > 2 * _rms(scatter)
    return ([_panel(f"{label}, mean", grid, mean, True)] if biased else []) + [
        _panel(f"{label}, scatter", grid, scatter, False)]


def _add_maps(page: Page, output: Output, grid: Grid, budget: ErrorBudget) -> None:
    for row, stokes in enumerate(output.summary["stokes"]):
        shown = [panel for name, line in budget.lines.items() if not budget.is_zero(name, row)
                 for panel in _line_panels(output, grid, name, as_label(line.label, 24), row)]
        caption = f"What each line leaves in {stokes}, on its own colour scale."
        if row == 0 and output.summary.get("realisations", 1) > 1:
            caption += (" A line that is drawn anew is shown by the scatter of one realisation, and also by "
                        "its mean if that is more than twice as large.")
        if shown:
            page.maps(f"budget-{stokes.lower()}", shown, caption + grid.note,
                      columns=2 if len(shown) in (1, 2, 4) else 3)


def add_budget(page: Page, output: Output, grid: Grid, maps: Maps) -> None:
    page.section("Error budget")
    budget = read_budget(output, _rms(maps["sky"][0]) if "sky" in maps else 0)
    if budget is None:
        return
    caption = ("What each cause alone leaves in the destriped map. Map-making is what the chain does to the "
               "ideal signal, and the rest is the total's map less those of all other lines. These are "
               "pseudo-spectra divided by the observed fraction of the sky, averaged in bands")
    caption += " and over the realisations." if output.mc else "."
    if output.settings.get("beam.convolve") == "true":
        caption += " The beam is not divided out: it smooths the sky's curves too."
    caption += (" A line far below the total and the sky is left out of a panel. The rms of I includes the "
                "dipole, where an error of scale mostly lies; the table of TT gives it.")
    page.figure("budget", budget_figure(budget), caption)
    labels = {name: line.label for name, line in budget.lines.items()} | {"total": "total"}
    labels = {name: label for name, label in labels.items() if max(budget.rms[name]) > budget.rounding}
    labels["sky"] = "input sky"
    add_nan_reasons(page, stored_reasons(output, {f"budget/{name}": labels[name] for name in labels}))
    _add_rms_table(page, output, budget)
    for row in range(len(budget.spectra)):
        _add_band_table(page, budget, row)
    page.text("The lines' maps add up to the total's, but their spectra need not: the cross terms are the "
              "total less the sum of the lines. A line that is only the samples' rounding is given as 0. The "
              "sky's spectrum leaves out the dipole."
              + " An rms is the mean over realisations, with its standard error." * bool(output.mc))
    _add_maps(page, output, grid, budget)
