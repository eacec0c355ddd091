"""Figures as PNG files, drawn once and compressed quickly."""

import struct
import zlib
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import TICKDOWN, TICKLEFT
from matplotlib.text import Text
from matplotlib.ticker import NullLocator

from .._text import printable_lines


def _merge_minor_ticks(axes: Any) -> None:
    """Draws each axis's unlabelled minor ticks as one line's markers. A tick of its own has five artists."""
    for name, axis, marker in (("x", axes.xaxis, TICKDOWN), ("y", axes.yaxis, TICKLEFT)):
        places = axis.get_minorticklocs()
        if (not len(places) or not axes.axison or axis.get_ticks_position() not in ("bottom", "left")
                or any(axis.get_minor_formatter().format_ticks(places))):
            continue
        low, high = sorted(axis.get_view_interval())
        places = [place for place in places if low <= place <= high]
        points = (places, [0] * len(places))
        axis.set_minor_locator(NullLocator())
        axes.add_artist(Line2D(*(points if name == "x" else points[::-1]), ls="", marker=marker,
                               ms=rcParams[f"{name}tick.minor.size"], mew=rcParams[f"{name}tick.minor.width"],
                               color=rcParams[f"{name}tick.color"], clip_on=False, in_layout=False,
                               zorder=0.5, transform=getattr(axes, f"get_{name}axis_transform")()))


def _chunk(kind: bytes, content: bytes) -> bytes:
    return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", zlib.crc32(kind + content))


def as_png(figure: Figure) -> bytes:
    """Returns the figure's picture, on an opaque ground and with its texts made printable."""
    for axes in figure.axes:
        _merge_minor_ticks(axes)
    for label in figure.findobj(Text):
        label.set_text(printable_lines(label.get_text()))
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = np.asarray(canvas.buffer_rgba())
    height, width, _ = image.shape
    # Each row starts with its filter, which is none: maps of noise have few colours, and no smoothness.
    rows = np.zeros((height, 1 + 3 * width), np.uint8)
    for channel in range(3):
        rows[:, 1 + channel::3] = image[..., channel]
    header = struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0)  # A point is 8 bits each of R, G and B.
    return (b"\x89PNG\r\n\x1a\n" + _chunk(b"IHDR", header) + _chunk(b"IDAT", zlib.compress(rows.tobytes(), 1))
            + _chunk(b"IEND", b""))
