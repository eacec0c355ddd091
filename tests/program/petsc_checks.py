"""What test_engine.py checks of the engine beside petsc4py, on all the ranks of a job."""

import sys
from glob import glob

import numpy as np
import ringscan
from mpi4py import MPI

from program import SMALL

WORLD = MPI.COMM_WORLD
# Debian keeps petsc4py beside each build of PETSc.
sys.path += glob("/usr/lib/petscdir/*/*-real/lib/python3/dist-packages")


def sum_over_the_ranks():
    from petsc4py import PETSc

    vector = PETSc.Vec().createMPI((5, None))
    vector.set(1)
    assert vector.sum() == 5 * WORLD.size


def shares_the_process(petsc_first):
    if petsc_first:
        sum_over_the_ranks()
    if WORLD.rank == 0:
        ringscan.Simulation(settings={**SMALL, "solver.method": "matrix-free"}).realisation(0)
    simulation = ringscan.Simulation(settings={**SMALL, "solver.method": "assembled"}, comm=WORLD)
    before = simulation.realisation(0)["destriped"]
    sum_over_the_ranks()
    np.testing.assert_array_equal(simulation.realisation(0)["destriped"], before)
    del simulation
    sum_over_the_ranks()
