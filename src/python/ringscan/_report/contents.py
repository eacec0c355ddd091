"""Which sections each command's report has."""

from pathlib import Path

from .._output import Output
from .._style import plot_style
from . import (budget, calibration, charts, covariance, design, geometry, maps, noise, null_tests,
               signal_spectra, spectra, study, tables)
from .page import Page
from .sphere import Grid


def _describe(output: Output) -> str:
    attrs, summary = output.attrs, output.summary
    parts = [f"version {summary['version']}"]
    if output.command == "study":
        return " · ".join([f"{len(summary['cases'])} cases", *parts])
    grid = (f"COBE cube, resolution {attrs['resolution']}" if attrs["grid"] == "cube"
            else f"HEALPix, Nside {attrs['nside']}")
    parts = [grid, f"{attrs['frame']} frame", f"temperatures in {attrs['units']}", *parts]
    if not output.complete:
        parts.insert(0, f"UNFINISHED: {summary['realisations']} of {output.mc.attrs['count']} realisations")
    elif output.mc:
        parts.insert(0, f"{summary['realisations']} realisations")
    return " · ".join(parts)


def _add_scan(page: Page, output: Output) -> None:
    grid = Grid.of(output.attrs)
    hits, sky_maps = maps.read_maps(output, grid)
    budget.add_budget(page, output, grid, sky_maps)
    if output.mc:
        charts.add_distributions(page, output)
        charts.add_averaging(page, output)
        maps.add_residuals(page, output, grid)
    else:
        maps.add_noise(page, grid, sky_maps)
    maps.add_sky(page, output, grid, hits, sky_maps)
    if output.command != "destripe":
        geometry.add_geometry(page, output)
    design.add_design(page, output, grid, hits)
    calibration.add_calibration(page, output)
    noise.add_noise_spectra(page, output)
    if output.maps:
        charts.add_solution(page, output)
    spectra.add_spectra(page, output, grid, sky_maps)
    signal_spectra.add_parity(page, output)
    signal_spectra.add_transfer(page, output)
    null_tests.add_null_tests(page, output, grid)
    tables.add_estimators(page, output)
    tables.add_settings(page, output)


def _add_covariance(page: Page, output: Output) -> None:
    covariance.add_covariance(page, output)
    noise.add_noise_spectra(page, output)
    tables.add_estimators(page, output)
    tables.add_settings(page, output)


def _note(output: Output) -> str:
    notes = (each.attrs.get("note", "") for each in output.cases.values() or [output])
    return " ".join(dict.fromkeys(filter(None, notes)))


def write_report(output: Output) -> Path:
    page = Page(output.path, f"ringscan {output.command}: {output.path.resolve().name}", _describe(output),
                tables.headlines(tables.figures_of(output)), _note(output))
    with plot_style():
        if output.command == "study":
            study.add_study(page, output)
        elif output.command == "covariance":
            _add_covariance(page, output)
        else:
            _add_scan(page, output)
    return page.write()
