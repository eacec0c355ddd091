"""The HTML page. All text is escaped here, and nowhere else."""

import base64
import os
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path

from matplotlib.figure import Figure

from .._calls import EngineMissing
from .._plots.map_figure import Panel, map_figure
from .._plots.png import as_png
from .._text import as_html


def _replace(path: Path, content: bytes) -> None:
    """Writes the file whole or not at all."""
    hidden = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        hidden.write_bytes(content)
        hidden.replace(path)
    finally:
        hidden.unlink(missing_ok=True)


class Page:
    """Collects the sections of a report. Its `note` heads the page, and stands under every figure."""

    def __init__(self, folder: Path, title: str, subtitle: str, note: str) -> None:
        self._note = note
        self._folder, self._title, self._subtitle = folder, title, subtitle
        #: These figures stand above the sections, by their labels.
        self.headlines: Mapping[str, str] = {}
        #: If something was left out for want of the engine, this says why there is none.
        self.missing_engine: EngineMissing | None = None
        self._sections: list[tuple[str, list[str]]] = []

    def without_sections(self) -> "Page":
        return Page(self._folder, self._title, self._subtitle, self._note)

    def append(self, part: "Page") -> None:
        self._sections += part._sections
        self.missing_engine = part.missing_engine or self.missing_engine

    def section(self, heading: str) -> None:
        """Starts a section, which is left out if it stays empty."""
        self._sections.append((heading, []))

    def _add(self, html: str) -> None:
        self._sections[-1][1].append(html)

    def text(self, text: str) -> None:
        self._add(f"<p>{as_html(text)}</p>")

    @contextmanager
    def if_engine_is_there(self, what: str) -> Iterator[None]:
        """Wraps work that may need the engine. Without one, the page says in its place what is left out."""
        try:
            yield
        except EngineMissing as missing:
            self.missing_engine = missing
            self.text(f"{what} is left out, as it needs ringscan's engine.")

    def maps(self, name: str, panels: Sequence[Panel], caption: str, columns: int = 2) -> None:
        self.figure(name, map_figure(panels, columns), caption)

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        """Embeds the figure, and also writes it beside the page as report-NAME.png."""
        if self._note:
            note = textwrap.fill(self._note, 130)
            figure.supxlabel(note, fontsize="small", style="italic", parse_math=False)
        png = as_png(figure)
        figure.artists.clear()  # These hold the maps' pictures. The rest can wait for Python's collector.
        _replace(self._folder / f"report-{name}.png", png)
        source = "data:image/png;base64," + base64.b64encode(png).decode()
        self._add(f'<figure><img alt="{as_html(name)}" src="{source}">'
                  f"<figcaption>{as_html(caption)}</figcaption></figure>")

    def table(self, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        def line(tag: str, cells: Sequence[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{as_html(cell)}</{tag}>" for cell in cells) + "</tr>\n"

        body = "".join(line("td", row) for row in rows)
        if body:
            self._add(f'<div class="table"><table>{line("th", headings)}{body}</table></div>')

    def pairs(self, values: Mapping[str, str]) -> None:
        self._add("<dl>" + "".join(f"<div><dt>{as_html(key)}</dt><dd>{as_html(value)}</dd></div>\n"
                                   for key, value in values.items()) + "</dl>")

    def write(self) -> Path:
        sections = [(as_html(heading), "\n".join(parts)) for heading, parts in self._sections if parts]
        links = "".join(f'<a href="#s{k}">{heading}</a>' for k, (heading, _) in enumerate(sections))
        cards = "".join(f"<div><b>{as_html(value)}</b>{as_html(name)}</div>"
                        for name, value in self.headlines.items())
        body = "".join(f'<section id="s{k}"><h2>{heading}</h2>\n{parts}</section>\n'
                       for k, (heading, parts) in enumerate(sections))
        style = files("ringscan._report").joinpath("page.css").read_text()
        html = (f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
                f'<meta name="viewport" content="width=device-width, initial-scale=1">\n'
                f"<title>{as_html(self._title)}</title>\n<style>\n{style}</style></head>\n"
                f"<body><header><h1>{as_html(self._title)}</h1><p>{as_html(self._subtitle)}</p>"
                f"{self._note and f'<p><i>{as_html(self._note)}</i></p>'}"
                f'<nav>{links}</nav></header>\n<main><div class="figures">{cards}</div>\n{body}'
                f"</main></body></html>\n")
        path = self._folder / "report.html"
        _replace(path, html.encode(errors="replace"))
        return path
