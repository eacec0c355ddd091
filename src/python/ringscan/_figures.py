"""The figures of a summary as text, for the report and for notebooks."""

import math
from collections.abc import Mapping
from typing import Any

# These are the main figures, by their keys in summary.json.
LABELS = {"chi2_total": "χ² before destriping", "chi2_destriped": "χ² after destriping",
          "stripes_total_uk": "stripes before destriping, µK",
          "stripes_destriped_uk": "stripes after destriping, µK",
          "sky_percent": "sky observed, %", "rms_white_uk": "white noise in a pixel, µK"}


def number(value: Any) -> str:
    """Writes a real to five digits, a count with commas, and a dash for what has no value."""
    if isinstance(value, float):
        return f"{value:.5g}" if math.isfinite(value) else "–"
    return f"{value:,}" if isinstance(value, int) else "–" if value is None else str(value)


def estimate(figures: Mapping[str, Any], key: str) -> str:
    """Writes a figure, with its standard error and to two digits of that where it has one."""
    value, error = figures.get(key), figures.get(f"{key}_error")
    if value is None or not error or not error > 1e-9 * abs(value):
        return number(value)
    decimals = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"
