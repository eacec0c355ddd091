"""Where the telescope points, from a folder's settings. It repeats the program's laws in numpy."""

import numpy as np

from .._files import Array
from .._output import Output

DAY_S = 86400
_YEAR_S = 365.25 * DAY_S
_X, _Y, _Z = range(3)

# Rotations about an axis by angles in radians, in the order in which they act.
Turns = list[tuple[int, Array | float]]


def is_continuous(output: Output) -> bool:
    return output.settings.get("scan.mode") == "continuous"


def setting(output: Output, key: str) -> float:
    return float(output.settings[f"scan.{key}"])


def sample_count(output: Output) -> int:
    """Of one detector."""
    if is_continuous(output):
        return int(setting(output, "duration_days") * DAY_S * setting(output, "sample_rate_hz") + 0.5)
    return int(setting(output, "rings") * setting(output, "samples_per_ring"))


def is_known(output: Output) -> bool:
    """A tabulated law is taken from streams.h5."""
    return output.settings["scan.law"] != "table" or "spin_axis" in output.streams


def _phase(output: Output) -> float:
    return float(np.radians(float(output.settings.get("scan.phase_deg", 0))))


def ring_axes(output: Output, rings: Array) -> tuple[Array, Array]:
    """Ecliptic longitude and latitude in radians."""
    if "spin_axis" in output.streams:
        x, y, z = output.streams["spin_axis"][()][rings].T
        return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
    longitude = np.radians(rings * setting(output, "step_arcmin") / 60)
    if output.settings["scan.law"] == "ecliptic":
        return longitude, 0 * longitude
    amplitude = np.radians(setting(output, "amplitude_deg"))
    phase = setting(output, "cycles") * longitude + _phase(output)
    if output.settings["scan.law"] == "sinusoid":
        return longitude, -amplitude * np.sin(phase)
    sine, cosine = np.sin(amplitude), np.cos(amplitude)
    return longitude + np.arctan2(sine * np.sin(phase), cosine), np.arcsin(sine * np.cos(phase))


def axis_turns(output: Output, seconds: Array) -> Turns:
    """What carries z to the spin axis of a continuous scan."""
    year = (_Z, 2 * np.pi * seconds / _YEAR_S)
    if output.settings["scan.law"] == "ecliptic":
        return [(_Y, np.pi / 2), year]
    amplitude = np.radians(setting(output, "amplitude_deg"))
    phase = _phase(output) + 2 * np.pi * seconds / setting(output, "precession_period_s")
    if output.settings["scan.law"] == "sinusoid":
        return [(_Y, np.pi / 2 + amplitude * np.sin(phase)), year]
    return [(_Y, np.pi / 2 - amplitude), (_X, phase), year]


def telescope_turns(output: Output, samples: Array) -> Turns:
    """What carries the telescope's frame, where (u, v, p) is (-x, -y, z), to the ecliptic."""
    lean = (_Y, np.radians(setting(output, "alpha_deg")))
    if is_continuous(output):
        seconds = samples / setting(output, "sample_rate_hz")
        spin = 2 * np.pi * seconds / setting(output, "spin_period_s")
        return [lean, (_Z, spin), *axis_turns(output, seconds)]
    per_ring = int(setting(output, "samples_per_ring"))
    ring, place = np.divmod(samples, per_ring)
    longitude, latitude = ring_axes(output, ring)
    return [lean, (_Z, np.pi - 2 * np.pi * place / per_ring), (_Y, np.pi / 2 - latitude), (_Z, longitude)]


def turned(vectors: Array, turns: Turns) -> Array:
    """The first axis of `vectors` is x, y, z, and the last broadcasts against the angles."""
    parts = list(vectors)
    for axis, angle in turns:
        a, b = (axis + 1) % 3, (axis + 2) % 3
        cosine, sine = np.cos(angle), np.sin(angle)
        parts[a], parts[b] = cosine * parts[a] - sine * parts[b], sine * parts[a] + cosine * parts[b]
    return np.array(np.broadcast_arrays(*parts))
