"""HDF5 files as read-only mappings. No file stays open, so a running job can replace it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import DTypeLike, NDArray

from ._text import printable_lines

FORMAT_VERSION = 1
Array = NDArray[Any]


class FolderError(Exception):
    """A folder or file is missing, damaged, not ringscan's, or of a newer format."""

    def __str__(self) -> str:
        return printable_lines(super().__str__())


def require_known_format(path: Path, version: object) -> None:
    if not isinstance(version, int):
        raise FolderError(f"'{path}' has no format_version, so ringscan did not write it")
    if version > FORMAT_VERSION:
        raise FolderError(f"'{path}' has format_version {version}, and this package reads up to "
                          f"{FORMAT_VERSION}; install a newer ringscan")


@contextmanager
def _reading(path: Path) -> Iterator[Any]:
    try:
        with h5py.File(path, "r") as file:
            yield file
    except OSError as error:
        raise FolderError(f"cannot read '{path}': {error}") from error


class Stream:
    """A dataset left on disk. Indexing reads that part; numpy.asarray reads all of it."""

    def __init__(self, path: Path, name: str, dataset: Any) -> None:
        self._path, self._name = path, name
        self.shape: tuple[int, ...] = dataset.shape
        self.dtype: np.dtype[Any] = dataset.dtype

    def __getitem__(self, index: Any) -> Array:
        with _reading(self._path) as file:
            return np.asarray(file[self._name][index])

    def __array__(self, dtype: DTypeLike = None, copy: bool | None = None) -> Array:
        return np.asarray(self[()], dtype)

    def diagonal(self) -> Array:
        """Of a matrix, without reading the rest."""
        with _reading(self._path) as file:
            matrix = file[self._name]
            return np.array([matrix[k, k] for k in range(min(self.shape))])

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<{self._name} of {self._path}: {self.shape} {self.dtype}>"


class Streams(Mapping[str, Stream]):
    """The datasets of one file by path, unread. Empty if there is no such file."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._streams: dict[str, Stream] = {}
        self.attrs: dict[str, Any] = {}
        if not path.exists():
            return
        with _reading(path) as file:
            self.attrs = {key: value.item() if isinstance(value, np.generic) else value
                          for key, value in file.attrs.items()}
            require_known_format(path, self.attrs.get("format_version"))
            file.visititems(self._note)

    def _note(self, name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            self._streams[name] = Stream(self._path, name, item)

    def __getitem__(self, name: str) -> Stream:
        if name not in self._streams:
            raise KeyError(f"'{self._path}' has no dataset '{name}'")
        return self._streams[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._streams)

    def __len__(self) -> int:
        return len(self._streams)


class Arrays(Mapping[str, Array]):
    """The datasets of one file by path, each read whole when it is asked for."""

    def __init__(self, path: Path) -> None:
        self.lazy = Streams(path)
        self.attrs = self.lazy.attrs

    def __getitem__(self, name: str) -> Array:
        return self.lazy[name][()]

    def __contains__(self, name: object) -> bool:
        return any(name == each for each in self)

    def __iter__(self) -> Iterator[str]:
        return iter(self.lazy)

    def __len__(self) -> int:
        return sum(1 for _ in self)


class Checkpoint(Arrays):
    """checkpoint.h5, with the means and scatters that mc.h5 would have if the job ended now."""

    _NOISES = ("white", "total", "destriped")

    def _summed(self) -> list[str]:
        """The paths that have sums under /sums and /squares."""
        return [name for kind in ("tables", "maps") for name in self.attrs.get(kind, "").split()]

    def __iter__(self) -> Iterator[str]:
        yield from self.lazy
        yield from (prefix + name for name in self._summed() for prefix in ("", "scatter/"))
        yield from ("residual_mean", "residual_variance")
        if "spectra/signal/input" in self._summed():
            yield from ("transfer", "transfer_error")
        if "spectra/sum" in self.lazy:
            yield from (f"spectra/noise_{noise}_{figure}" for noise in self._NOISES
                        for figure in ("mean", "scatter"))

    def __getitem__(self, name: str) -> Array:
        if name in self.lazy or name not in self:
            return super().__getitem__(name)
        path = name.removeprefix("scatter/")
        if path in self._summed():
            mean, variance = self._moments(self[f"sums/{path}"], self[f"squares/{path}"])
            return mean if name == path else np.asarray(np.sqrt(variance))
        if name.startswith("transfer"):
            return self._transfer()[name == "transfer_error"]
        if name.startswith("residual"):
            mean, variance = self._moments(self["sum_destriped"], self["sum_destriped_squared"])
            return np.where(np.isnan(self["sensitivity"]), np.nan, mean if "mean" in name else variance)
        _, noise, figure = name.split("_")
        mean, variance = self._moments(self["spectra/sum"], self["spectra/sum_of_squares"])
        values = mean if figure == "mean" else np.sqrt(variance)
        return np.asarray(values.reshape(3, *self.lazy["spectra/sky"].shape)[self._NOISES.index(noise)])

    def _transfer(self) -> tuple[Array, Array]:
        """The mean output over the mean input, and its error, from the variance of output - ratio x input."""
        before, after = self["spectra/signal/input"], self["spectra/signal/output"]
        of_input, of_output, of_change = (self[f"scatter/spectra/signal/{name}"] ** 2
                                          for name in ("input", "output", "change"))
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = after / before
            ratio[:, :2] = np.nan
            of_misfit = ratio * of_change + (1 - ratio) * (of_output - ratio * of_input)
            return ratio, np.sqrt(np.maximum(of_misfit, 0) / len(self.lazy["realisation"])) / np.abs(before)

    def _moments(self, sums: Array, squares: Array) -> tuple[Array, Array]:
        count = len(self.lazy["realisation"])
        mean = sums / (count or np.nan)
        return mean, np.maximum(squares - sums * mean, 0) / (count - 1 if count > 1 else np.nan)
