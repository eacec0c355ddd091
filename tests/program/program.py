"""Starts the built program as a user would, and reads what it wrote."""

import json
import os
import subprocess
from pathlib import Path

import h5py
import healpy
import numpy as np
import pytest

SOURCE = Path(__file__).resolve().parents[2]
BINARY = Path(os.environ.get("RINGSCAN_PROGRAM", SOURCE / "build/bin/ringscan"))
PAPER = SOURCE / "jobs/paper"
IS_SANITIZED = BINARY.exists() and b"__asan_init" in BINARY.read_bytes()
measures_memory = pytest.mark.skipif(IS_SANITIZED, reason="AddressSanitizer takes memory of its own")

ENVIRONMENT = {
    **os.environ,
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
}

# This is the paper's sky, in which a sample is its pixel's value.
PIXEL_SKY = {"beam.convolve": "false", "sky.interpolate": "false"}
# This is a year of 120 rings of 180 samples, on 3072 pixels.
SMALL = {"scan.rings": 120, "scan.step_arcmin": 180, "scan.samples_per_ring": 180, "map.nside": 16,
         **PIXEL_SKY}


def wmap_or_twin(source, folder):
    """Returns WMAP's W band, or a made-up sky in its layout: RING, Nside 32, and no unit or frame."""
    if source == "public":
        return public_data("maps/wmap_band_iqumap_r9_7yr_W_v4_udgraded32.fits")
    sky = np.random.default_rng(9).normal(size=(3, 12288))
    healpy.write_map(folder / "twin.fits", sky, dtype=np.float32)
    return folder / "twin.fits"


def public_data(name):
    """Returns a public file that is not part of the project, or skips the test where it is absent."""
    path = Path(os.environ.get("RINGSCAN_TEST_DATA", SOURCE.parent / "shared/data")) / name
    if not path.exists():
        pytest.skip(f"the public data file {name} is absent; RINGSCAN_TEST_DATA names its folder")
    return path


def datasets(path):
    """Reads every dataset of an HDF5 file, by name."""
    found = {}
    with h5py.File(path, "r") as file:
        file.visititems(lambda name, item: found.update({name: item[()]}) if hasattr(item, "shape") else None)
    return found


class Output:
    def __init__(self, folder, process):
        self.folder = folder
        self.stdout = process.stdout
        self.stderr = process.stderr

    @property
    def summary(self):
        return json.loads((self.folder / "summary.json").read_text())

    def __getitem__(self, name):
        return datasets(self.folder / f"{name}.h5")

    @property
    def error(self):
        """The program must have printed exactly one error message, which this is."""
        lines = [line for line in self.stderr.splitlines() if line.startswith("ringscan: error: ")]
        assert len(lines) == 1, self.stderr
        return lines[0]


class Program:
    """Runs the program in a folder. A command's arguments are words, or dictionaries of settings."""

    def __init__(self, folder):
        self.folder = folder
        self.runs = 0

    def command_line(self, command, *arguments, out, ranks=1):
        words = ["mpirun", "-n", ranks] if ranks > 1 else []
        words += [BINARY, command, "--output.dir", out]
        settings = {}
        for argument in arguments:
            if isinstance(argument, dict):
                settings.update(argument)
        for key, value in settings.items():
            words += [f"--{key}", *(value if isinstance(value, list) else [value])]
        loose = [argument for argument in arguments if not isinstance(argument, dict)]
        files = [word for word in loose if isinstance(word, Path)]
        position = words.index(command) + 1
        words[position:position] = files
        return [str(word) for word in words + [word for word in loose if word not in files]]

    def start(self, command, *arguments, out, ranks=1, **options):
        return subprocess.Popen(
            self.command_line(command, *arguments, out=out, ranks=ranks),
            cwd=self.folder,
            env=ENVIRONMENT,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            **options,
        )

    def __call__(self, command, *arguments, out=None, ranks=1, status=0, timeout=240, **options):
        self.runs += 1
        out = out or f"out{self.runs}"
        process = self.start(command, *arguments, out=out, ranks=ranks, **options)
        try:
            stdout, stderr = process.communicate(timeout=timeout)
        finally:
            process.kill()
        assert process.returncode == status, stderr
        return Output(self.folder / out, subprocess.CompletedProcess(process.args, status, stdout, stderr))
