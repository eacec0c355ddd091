"""Draws the sections of a page on several cores."""

import multiprocessing
import os
import sys
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from .page import Page

#: A function that adds to a page, and the arguments that follow the page.
Section = tuple[Callable[..., None], tuple[Any, ...]]
_MOST_WORKERS = 3
# Forked workers find their page and sections here, so that no map is copied.
_inherited: list[tuple[Page, Section]] = []


def _draw(page: Page, section: Section) -> Page:
    part = page.without_sections()
    # Nearly every section of an unfinished mc needs the engine, as do the geometry and measured spectra.
    with part.if_engine_is_there("This section"):
        section[0](part, *section[1])
    return part


def _draw_inherited(number: int) -> Page:
    return _draw(*_inherited[number])


def _worker_count() -> int:
    # Once the engine is loaded, MPI may have started, and it does not survive a fork.
    if sys.platform != "linux" or any(name.endswith("._engine") for name in sys.modules):
        return 0
    cores = len(os.sched_getaffinity(0))
    return min(cores, _MOST_WORKERS) if cores > 1 else 0


def add_sections(page: Page, sections: Sequence[Section], with_mpi: Collection[Callable[..., None]]) -> None:
    """Adds the sections in their order. Those that may start MPI stay in this process, which ends it."""
    if not (workers := _worker_count()):
        for section in sections:
            page.append(_draw(page, section))
        return
    _inherited[:] = [(page, section) for section in sections]
    try:
        with ProcessPoolExecutor(workers, multiprocessing.get_context("fork")) as pool:
            theirs = {k: pool.submit(_draw_inherited, k) for k, section in enumerate(sections)
                      if section[0] not in with_mpi}
            own = {k: _draw(page, section) for k, section in enumerate(sections) if k not in theirs}
            for k in range(len(sections)):
                page.append(own[k] if k in own else theirs[k].result())
    finally:
        _inherited.clear()
