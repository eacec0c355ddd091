"""Simulation and Destriper. The checks run in processes of their own, as they start MPI."""

import subprocess
import sys
from pathlib import Path

import pytest

from program import BINARY, ENVIRONMENT, SMALL
from literal_sky import PLATE, write_plane

BUILT = BINARY.parents[1] / "python"
pytestmark = pytest.mark.skipif(
    not list(BUILT.glob("ringscan/_engine*.so")), reason="the engine is not built"
)


def check(module, call, ranks, folder):
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    paths = f"{BUILT}:{Path(__file__).parent}"
    done = subprocess.run(
        [*launcher, sys.executable, "-m", "mpi4py", "-c", f"import {module}; {module}.{call}"],
        env={**ENVIRONMENT, "PYTHONPATH": paths, "OMP_NUM_THREADS": "1"},
        cwd=folder,
        capture_output=True,
        text=True,
        timeout=200,
        stdin=subprocess.DEVNULL,
    )
    assert done.returncode == 0, done.stdout + done.stderr


EFFECTS = {"sky.dipole": True, "gain.error": 0.01, "calibrate.period_days": 5, "output.budget": True}
JOBS = {
    "rings": ({**SMALL, "destripe.baselines_per_ring": 2, "output.spectra": True}, True),
    "plate": ({**PLATE, "map.nside": 8, "destripe.prior": True, "solver.layout": "streamed"}, True),
    "effects": ({**SMALL, **EFFECTS, "mc.skies": True}, False),
    "fitted_noise": ({**SMALL, "destripe.noise": "estimate", "destripe.method": "optimal"}, False),
}


@pytest.mark.parametrize("job", JOBS)
def test_a_simulation_gives_what_the_program_writes(ringscan, tmp_path, job):
    settings, polarised = JOBS[job]
    if polarised:
        settings = {**settings, **write_plane(tmp_path, polarisation_deg=[0, 60, 120]), "map.stokes": "IQU"}
    run = ringscan("run", settings, {"run.realisation": 5})
    check("simulation_checks", f"equals_the_program({settings!r}, {str(run.folder)!r})", 2, tmp_path)


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("name", ["effects", "failures", "interrupts"])
def test_simulation(name, ranks, tmp_path):
    check("simulation_checks", f"{name}()", ranks, tmp_path)


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize(
    "name",
    [
        "dense_answer",
        "pointings",
        "shared_telescope",
        "kept_results",
        "programs_methods",
        "default_prior_and_levels",
        "templates",
        "bad_arrays",
    ],
)
def test_destriper(name, ranks, tmp_path):
    check("destriper_checks", f"{name}()", ranks, tmp_path)


@pytest.mark.parametrize("others", ["import h5py, healpy, mpi4py.MPI", "assert 'mpi4py' not in sys.modules"])
@pytest.mark.parametrize("first", [False, True])
def test_it_lives_with_other_packages_and_needs_no_mpi4py(tmp_path, others, first):
    use = f"import ringscan; ringscan.Simulation(settings={SMALL!r}).realisation(0)"
    child = f"assert subprocess.run({['mpirun', '-n', '2', str(BINARY), '--version']!r}).returncode == 0"
    steps = [others, use, use] if first else [use, child, others, use]
    code = "; ".join(["import subprocess, sys", *steps])
    subprocess.run(
        [sys.executable, "-c", code],
        env={**ENVIRONMENT, "PYTHONPATH": str(BUILT)},
        cwd=tmp_path,
        check=True,
        timeout=100,
    )
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("first", [False, True])
def test_petsc4py_works_before_beside_and_after_it(tmp_path, first):
    if not list(Path("/usr/lib/petscdir").glob("*/*-real/lib/python3/dist-packages/petsc4py")):
        pytest.skip("Debian's petsc4py is not installed")
    check("petsc_checks", f"shares_the_process({first})", 2, tmp_path)
