"""The scan: a drawing of one spin, and the path of the spin axis."""

from typing import Any

import numpy as np

from .._files import Array
from .._output import Output
from .._style import GREY, INK, PALETTE, panels
from .page import Page

_MOST_POINTS = 20000


def spin_axis_path(output: Output) -> tuple[Array, Array] | None:
    """Ecliptic longitude and latitude in degrees; None for a tabulated law without streams.h5."""
    rings, law = int(output.settings["scan.rings"]), output.settings["scan.law"]
    stride = 1 + rings // _MOST_POINTS
    if "spin_axis" in output.streams:
        x, y, z = output.streams["spin_axis"][::stride].T
        return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))
    if law == "table":
        return None
    longitude = np.arange(0, rings, stride) * float(output.settings["scan.step_arcmin"]) / 60
    amplitude = 0 if law == "ecliptic" else float(output.settings["scan.amplitude_deg"])
    first_phase = float(output.settings.get("scan.phase_deg", 0))
    phase = np.radians(float(output.settings["scan.cycles"]) * longitude + first_phase)
    if law != "precession":
        return longitude, -amplitude * np.sin(phase)
    sine, cosine = np.sin(np.radians(amplitude)), np.cos(np.radians(amplitude))
    return (longitude + np.degrees(np.arctan2(sine * np.sin(phase), cosine)),
            np.degrees(np.arcsin(sine * np.cos(phase))))


def _seen(points: Array) -> Array:
    """Right, up and toward the viewer, who stands a little above the ecliptic and off the spin axis."""
    turn, tilt = np.radians(24), np.radians(16)
    right = np.array([np.cos(turn), np.sin(turn), 0])
    toward = np.array([np.sin(turn) * np.cos(tilt), -np.cos(turn) * np.cos(tilt), np.sin(tilt)])
    return np.asarray(np.array([right, np.cross(toward, right), toward]) @ points)


def _circle(axes: Any, points: Array, colour: str, width: float) -> None:
    x, y, depth = _seen(points)
    axes.plot(x, y, color=colour, lw=0.7 * width, ls=(0, (3, 3)), alpha=0.6)
    axes.plot(np.where(depth >= 0, x, np.nan), y, color=colour, lw=width)


def _arrow(axes: Any, tip: Array, colour: str, label: str, **alignment: str) -> None:
    x, y, _ = _seen(tip)
    axes.annotate("", (x, y), (0, 0), arrowprops={"arrowstyle": "-|>", "color": colour, "lw": 1.5,
                                                  "shrinkA": 0, "shrinkB": 0})
    axes.text(1.03 * x, 1.03 * y, label, color=colour, **alignment)


def _draw_spin(axes: Any, alpha_deg: float, beam_deg: tuple[float, float] | None) -> None:
    """The spin axis is x, and the telescope leans from it toward the ecliptic's north pole, z."""
    alpha, turn = np.radians(alpha_deg), np.linspace(0, 2 * np.pi, 361)
    axes.fill(np.cos(turn), np.sin(turn), fc="#f5f8fb", ec="#cbd2d9")
    _circle(axes, np.array([np.cos(turn), np.sin(turn), 0 * turn]), GREY, 1)
    axes.text(-0.62, -0.37, "ecliptic", color=GREY, ha="center")
    _arrow(axes, np.array([1.4, 0, 0]), INK, "spin axis", va="center")
    _arrow(axes, np.array([-1.35, 0, 0]), "#b97d0a", "Sun", ha="right", va="center")
    telescope = np.array([np.cos(alpha), 0, np.sin(alpha)])
    _arrow(axes, 1.25 * telescope, PALETTE[0], "telescope axis", ha="center", va="bottom")
    arc = np.linspace(0, alpha, 50)
    axes.plot(*_seen(0.3 * np.array([np.cos(arc), 0 * arc, np.sin(arc)]))[:2], color=PALETTE[0], lw=1)
    axes.text(*_seen(0.56 * np.array([np.cos(alpha / 2), 0, np.sin(alpha / 2)]))[:2] + [0.1, 0],
              f"α = {alpha_deg:g}°", color=PALETTE[0], ha="center", bbox={"fc": "#f5f8fb", "lw": 0, "pad": 1})

    theta, phi = np.radians(beam_deg or (0, 0))
    u, v = np.array([np.sin(alpha), 0, -np.cos(alpha)]), np.array([0, 1, 0])
    beam = np.cos(theta) * telescope + np.sin(theta) * (np.cos(phi) * u + np.sin(phi) * v)
    radius = np.hypot(beam[1], beam[2])
    _circle(axes, np.array([beam[0] + 0 * turn, radius * np.cos(turn), radius * np.sin(turn)]), PALETTE[1], 2)
    label = f"ring of radius {np.degrees(np.arctan2(radius, beam[0])):.4g}°"
    if beam_deg:
        axes.plot(*_seen(beam)[:2], "o", color=PALETTE[1], ms=7)
        label = f"beam at θ = {beam_deg[0]:g}°, φ = {beam_deg[1]:g}°; {label}"
    axes.text(0, -1.2, label, color=PALETTE[1], ha="center")
    axes.plot(0, 0, "s", color=INK, ms=7)
    axes.set(xlim=(-1.7, 1.9), ylim=(-1.3, 1.45), aspect="equal", title="One spin")
    axes.set_axis_off()


def add_geometry(page: Page, output: Output) -> None:
    page.section("Scan geometry")
    settings = output.settings
    figure, (drawing, chart) = panels(1, 2, 4.4)
    one_beam = "instrument.detectors" not in settings
    _draw_spin(drawing, float(settings["scan.alpha_deg"]),
               (float(settings["beam.theta_deg"]), float(settings["beam.phi_deg"])) if one_beam else None)
    path = spin_axis_path(output)
    reach = 5.0
    if path is None:
        chart.text(180, 2, "The tabulated path is kept only in streams.h5", ha="center")
    else:
        longitude, latitude = np.round(path[0], 9) % 360, path[1]
        wraps = np.flatnonzero(np.abs(np.diff(longitude)) > 180) + 1
        chart.plot(np.insert(longitude, wraps, np.nan), np.insert(latitude, wraps, np.nan), lw=2)
        chart.plot(longitude[0], latitude[0], "o", color=INK, clip_on=False, label="first ring")
        chart.legend(loc="upper right")
        reach = max(reach, 1.4 * np.abs(latitude).max())
    chart.set(xlim=(0, 360), xticks=range(0, 361, 60), ylim=(-reach, reach), xlabel="ecliptic longitude, °",
              ylabel="ecliptic latitude, °", title=f"Path of the spin axis: {settings['scan.law']}")
    page.figure("geometry", figure,
                f"The satellite spins {settings['scan.spins_per_ring']} times about each of "
                f"{settings['scan.rings']} axes, once in {settings['scan.spin_period_s']} s. "
                + ("θ is the beam's angle from the telescope's axis, and φ its direction from the spin axis."
                   if one_beam else "This is the ring of the telescope's axis; each detector is offset."))
