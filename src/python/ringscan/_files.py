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
        """Returns the diagonal of a matrix, without reading the rest."""
        with _reading(self._path) as file:
            matrix = file[self._name]
            return np.array([matrix[k, k] for k in range(min(self.shape))])

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<{self._name} of {self._path}: {self.shape} {self.dtype}>"


class Streams(Mapping[str, Stream]):
    """The datasets of one file by path, left on disk. It is empty if there is no such file."""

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
            file.visititems(self._add_dataset)

    def _add_dataset(self, name: str, item: Any) -> None:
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
    """The datasets of one file by path, each read whole when it is asked for. `lazy` has them unread."""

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
