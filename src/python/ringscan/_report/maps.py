"""The sections that show maps."""

import numpy as np

from .._files import Array, Stream
from .._output import Output
from .._plots.map_figure import Panel, positive_scale, signed_scale
from .._plots.sphere import MICROKELVIN, Grid, less_mean
from .._plots.style import KINDS
from .page import Page

# For each kind of map, such as "total", this has I, or I, Q and U, in microkelvin.
Maps = dict[str, list[Array]]

_PROJECTION = "Mollweide projection in Galactic coordinates; unobserved pixels are grey."


def read_maps(output: Output, grid: Grid) -> tuple[Array, Maps]:
    """Returns the hits and the maps. The command simulate stores none, so its streams are binned."""
    if output.command == "simulate":
        binned = grid.bin(output.streams)
        return binned.pop("hits"), {kind: [MICROKELVIN * values] for kind, values in binned.items()}
    file = (output.maps or output.mc).lazy
    maps = {kind: [MICROKELVIN * grid.read(file[kind], k) for k in range(len(file[kind]))]
            for kind in KINDS if kind in file}
    return grid.read(file["hits"]), maps


def _polarisation_note(grid: Grid) -> str:
    return f" Q and U stay referred to the meridians of the {grid.frame} frame."


def _rms(values: Array) -> str:
    seen = values[np.isfinite(values)]
    return f"rms {np.sqrt(np.mean(seen ** 2)):.3g} µK" if seen.size else "no pixels"


def _on_one_scale(grid: Grid, maps: dict[str, Array]) -> list[Panel]:
    scale = signed_scale(*maps.values())
    return [Panel(f"{title}: {_rms(values)}", grid, values, scale) for title, values in maps.items()]


def add_sky(page: Page, output: Output, grid: Grid, hits: Array, maps: Maps) -> None:
    page.section("Sky and coverage")
    name, sky = ("Input sky", maps["sky"]) if "sky" in maps else ("Destriped map", maps["destriped"])
    hits = np.where(hits > 0, hits, np.nan)
    shown = _on_one_scale(grid, {name: less_mean(sky[0])})
    shown.append(Panel("Hits", grid, hits, positive_scale(hits), "samples a pixel"))
    caption = f"{_PROJECTION} The mean of the sky is removed.{grid.note}"
    if len(sky) == 3:
        shown += _on_one_scale(grid, {f"{name}, Q": sky[1], f"{name}, U": sky[2]})
        caption += _polarisation_note(grid)
    if output.mc and output.settings.get("mc.skies") == "true":
        caption += " Each realisation has its own sky; this is that of realisation 0."
    if output.command == "simulate":
        caption += " These maps are the plain means of the streams' samples in each pixel."
    page.maps("sky", shown, caption)


def add_noise(page: Page, grid: Grid, maps: Maps) -> None:
    second = "destriped" if "destriped" in maps else "white"
    page.section("Before and after destriping" if second == "destriped" else "Noise")

    def pair(noun: str, less: str, k: int) -> list[Panel]:
        shown = {f"{noun} {KINDS[kind][1]}" if kind != "white" else "White noise alone":
                 maps[kind][k] - (maps[less][k] if less else 0) for kind in ("total", second)}
        return _on_one_scale(grid, {title: less_mean(values) if k == 0 else values
                                    for title, values in shown.items()})

    noun, less = ("Noise", "sky") if "sky" in maps else ("Map", "")
    page.maps("before-after", pair(noun, less, 0),
              f"Each map less {'the input sky and ' if less else ''}its mean, on one colour scale. "
              f"{_PROJECTION}{grid.note}")
    if second == "destriped" and "white" in maps:
        page.maps("stripes", pair("Stripes", "white", 0),
                  "The same without the white noise: what the correlated noise alone leaves in the maps.")
    elif second == "destriped":
        removed = {"Stripes removed": less_mean(maps["total"][0] - maps["destriped"][0])}
        page.maps("stripes", _on_one_scale(grid, removed), "The first map less the second.")
    if len(maps["total"]) == 3:
        shown = pair(f"Q {noun.lower()}", less, 1) + pair(f"U {noun.lower()}", less, 2)
        page.maps("before-after-qu", shown, "Polarisation." + _polarisation_note(grid))


def add_null_maps(page: Page, output: Output, grid: Grid) -> None:
    shown: list[Panel] = []
    stokes = output.summary["stokes"]
    for split in output.summary["null_tests"]:
        difference = output.nulls.lazy[f"{split}/difference"]
        shown += _on_one_scale(grid, {f"{split}, {name}": MICROKELVIN * grid.read(difference, k)
                                      for k, name in enumerate(stokes)})
    page.maps("null-tests", shown,
              "Half the difference of the maps of two halves of the data. The sky cancels, so any pattern "
              "is noise or a systematic error. Pixels that one half did not measure are grey." + grid.note,
              columns=max(2, len(stokes)))


def _residual(output: Output, name: str) -> Stream | Array:
    """Leaves the map on disk, unless it must be derived from a checkpoint's sums."""
    return output.mc.lazy[name] if output.complete else output.mc[name]


def _variance_panel(output: Output, title: str, row: int) -> Panel:
    grid = Grid.of(output.attrs)
    variance = MICROKELVIN ** 2 * grid.read(_residual(output, "residual_variance"), row)
    return Panel(title, grid, variance, positive_scale(variance), "µK²")


def add_residuals(page: Page, output: Output, grid: Grid) -> None:
    page.section("Residual maps")
    means = _residual(output, "residual_mean")
    shown = []
    for k, name in enumerate(output.summary["stokes"]):
        shown += _on_one_scale(grid, {f"Mean residual, {name}": MICROKELVIN * grid.read(means, k)})
        if output.summary["realisations"] > 1:
            shown.append(_variance_panel(output, f"Variance of the residual, {name}", k))
    page.maps("residuals", shown,
              "The destriped map less the input sky and its offset, over the realisations. A pattern that "
              "outlasts the averaging is a bias." + grid.note)


def add_case_variances(page: Page, cases: list[tuple[str, Output]]) -> None:
    most = 12
    shown = [_variance_panel(case, title, 0) for title, case in cases[:most]
             if case.summary["realisations"] > 1]
    if shown:
        page.maps("variances", shown,
                  f"The variance of {f'the first {most} cases’' if len(cases) > most else 'the'} destriped "
                  f"maps, each on its own scale. {_PROJECTION} A case's own report has more.",
                  columns=2 if len(shown) in (1, 2, 4) else 3)
