"""Runs the scripts in examples and the code of docs/engine.md, and checks what they print.

With RINGSCAN_REMAKE_PICTURES=1 it also replaces the scripts' pictures in docs/images.
"""

import ast
import os
import re
import subprocess
import sys

import healpy
import numpy as np
import pytest
from PIL import Image

from package import BUILT_PACKAGE
from program import BINARY, ENVIRONMENT, SOURCE
from test_install import run


def python(code, *arguments, cwd):
    done = subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)],
        cwd=cwd,
        env={**ENVIRONMENT, "PYTHONPATH": str(BUILT_PACKAGE), "MPLBACKEND": "Agg", "OMP_NUM_THREADS": "1"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0 and "JobWarning" not in done.stderr, done.stderr
    return done.stdout


def example(name, folder, *variables):
    """The numbers that a script prints, by the label of their line, and some of its variables."""
    code = (
        "import runpy, sys, numpy\n"
        "script, variables = sys.argv.pop(1), sys.argv[2:]\n"
        "names = runpy.run_path(script, run_name='__main__')\n"
        "numpy.savez('variables', **{name: names[name] for name in variables})"
    )
    picture = f"{name.replace('_', '-')}.png"
    printed = python(code, SOURCE / f"examples/{name}.py", "picture.png", *variables, cwd=folder)
    image = Image.open(folder / "picture.png").convert("RGB")
    assert np.asarray(image).std() > 10 and f"images/{picture}" in (SOURCE / "docs/engine.md").read_text()
    if os.environ.get("RINGSCAN_REMAKE_PICTURES"):
        image.quantize(255, Image.Quantize.MAXCOVERAGE).save(SOURCE / "docs/images" / picture, optimize=True)
    lines = (line.split(": ") for line in printed.splitlines())
    numbers = {label: [float(word) for word in re.findall(r"\d+\.\d+", text)] for label, text in lines}
    return numbers, np.load(folder / "variables.npz")


@pytest.mark.quick
def test_own_arrays(tmp_path):
    printed, made = example("own_arrays", tmp_path, "theta", "phi", "noise", "NSIDE", "SIGMA_UK")
    pixels = healpy.ang2pix(int(made["NSIDE"]), made["theta"], made["phi"])
    _, pixels, hits = np.unique(pixels, return_inverse=True, return_counts=True)
    white = made["SIGMA_UK"] * np.sqrt(np.mean(1 / hits))
    binned = np.std(np.bincount(pixels, made["noise"]) / hits)
    assert printed["white noise alone"] == [pytest.approx(white, abs=0.01)]
    assert printed["before destriping"] == [pytest.approx(binned, abs=0.01)]
    assert white < printed["after destriping"][0] < 1.15 * white < 0.2 * binned


def test_own_effect(tmp_path):
    printed, made = example("own_effect", tmp_path, "COMPRESSION_PER_K", "GLITCH_RATE_HZ", "GLITCH_K_S")
    # The square of a dipole D has the rms D^2 sqrt(4/45). The orbital dipole and the CMB add a little.
    quadrupole = 1e6 * made["COMPRESSION_PER_K"] * 3.362e-3**2 * np.sqrt(4 / 45)
    assert printed["nonlinearity"] == [pytest.approx(quadrupole, rel=0.05)]
    # By Campbell's theorem, glitches are white noise with a NET of their area times the root of their rate.
    net_uk_sqrt_s = 1e6 * made["GLITCH_K_S"] * np.sqrt(made["GLITCH_RATE_HZ"])
    assert printed["glitches"] == [pytest.approx(printed["white"][0] * net_uk_sqrt_s / 50, rel=0.04)]


def test_best_scan(ringscan, tmp_path):
    printed, made = example("best_scan", tmp_path, "trials")
    page = (SOURCE / "examples/best_scan.py").read_text()
    settings = ast.literal_eval(re.search(r"SETTINGS = (\{.*?\})", page, re.DOTALL)[1])
    for alpha, beta, power in printed.values():
        scan = {"scan.alpha_deg": alpha, "scan.amplitude_deg": beta, "mc.first": 100, "mc.count": 64}
        out = ringscan("mc", settings, scan)
        spectra = out["mc"]["spectra/noise_destriped_mean"]
        assert out.summary["sky_percent"] == 100
        assert 1e18 * spectra[2, 2:11].mean() == pytest.approx(power, rel=0.01)
    # Even hits and even angles would leave white noise of 2 NET^2 4 pi / T, which no scan can beat.
    floor = 2 * 50e3**2 * 4 * np.pi / (360 * 86400)
    assert floor < printed["best"][2] < 0.6 * printed["first"][2]
    reach = made["trials"][:, :2].sum(axis=1)
    assert len(reach) > 10 and np.all(np.abs(reach - 95) < 5.001)


@pytest.mark.quick
def test_the_code_of_the_manual(tmp_path):
    *alone, shared = re.findall(r"```python\n(.*?)```", (SOURCE / "docs/engine.md").read_text(), re.DOTALL)
    checks = """
again = simulation.realisation(0)
for each in (maps, weighted):
    np.testing.assert_allclose(each["destriped"], again["destriped"], atol=1e-8)
assert all("<img" in each._repr_html_() for each in (result, maps))
print(1e6 * np.nanstd(noise))
"""
    printed, measured = map(float, python("".join(alone) + checks, cwd=tmp_path).split())
    assert printed == pytest.approx(measured, rel=1e-3)
    pytest.importorskip("mpi4py")
    python(shared, cwd=SOURCE)


def test_the_cpp_example(tmp_path):
    library = BINARY.parents[1] / "lib"
    linking = (f"-L{library}", f"-Wl,-rpath,{library}", "-lringscan")
    source = SOURCE / "docs/example/engine.cpp"
    run("mpicxx", "-std=c++20", f"-I{SOURCE / 'include'}", source, *linking, "-o", tmp_path / "engine")
    assert float(run("mpirun", "-n", 2, tmp_path / "engine").split()[-2]) < 1e-8
