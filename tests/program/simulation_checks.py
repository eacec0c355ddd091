"""What test_engine.py checks of ringscan.Simulation, on all the ranks of a job."""

import json
import os
import signal
import threading
import time
from pathlib import Path

import healpy
import numpy as np
import pytest
import ringscan
from mpi4py import MPI

from program import SMALL, datasets

WORLD = MPI.COMM_WORLD
IS_LAST = WORLD.rank == WORLD.size - 1


def assert_same(ours, theirs, name, accuracy=1e-5):
    assert ours.shape == theirs.shape and ours.dtype == theirs.dtype, name
    np.testing.assert_allclose(ours, theirs, 0, accuracy * np.nanmax(np.abs(theirs)) + 1e-30, err_msg=name)


def equals_the_program(settings, folder):
    simulation = ringscan.Simulation(settings={**settings, "mc.count": 7}, comm=WORLD)
    earlier = simulation.realisation(3)
    earlier["sensitivity"][:] = 0
    streams = datasets(f"{folder}/streams.h5")
    totals = streams["total"].reshape(len(simulation.detectors), -1)
    seen = 0
    for block in simulation.streams(5):
        first = round(block.start_s / block.sample_time_s / block.spins)
        assert_same(block.total, totals[block.detector, first:][: len(block)], "the stream")
        seen += len(block)
    assert WORLD.allreduce(seen) == totals.size
    result = [simulation.realisation(k) for k in (4, 5)][1]
    maps = datasets(f"{folder}/maps.h5")
    assert {
        name for name in result if not name.startswith(("spectra/signal", "spectra/nan_reason/signal"))
    } == set(maps)
    for name in maps:
        if not name.endswith(("/rest", "gain_misses")):
            assert_same(result[name], maps[name], name, 1e-3 if "budget" in name else 1e-5)
    summary = json.loads(Path(folder, "summary.json").read_text())
    assert result.summary["chi2_destriped"] == pytest.approx(summary["chi2_destriped"], rel=1e-5)


def effects():
    settings = {**SMALL, "output.budget": True}
    simulation = ringscan.Simulation(settings=settings, comm=WORLD)
    plain = simulation.realisation(1)
    pattern = np.random.default_rng(1).normal(size=3072) * 1e-4
    simulation.add_effect("ghost", lambda block: pattern[block.pixels])
    for block in simulation.streams(0):
        centres = healpy.pix2ang(16, block.pixels, nest=True)
        assert healpy.rotator.angdist((block.theta, block.phi), centres).max() <= healpy.max_pixrad(16)
    simulation.add_effect("steps", lambda block: 1e-4 * block.random.normal())
    simulation.add_effect("pickup_2", lambda block: 1e-5 * np.cos(2 * block.spin_angles))
    result = simulation.realisation(1)
    # Lines have no mean. A pattern on the sky is mapped as it is, and offsets leave only their mean.
    assert np.nanstd(result["budget/ghost"] - pattern) < 1e-9
    assert np.nanmax(np.abs(result["budget/steps"])) < 1e-9
    steps = [1e-4 * np.random.default_rng([1, 0, k, 1, *b"steps"]).normal() for k in range(120)]
    change = result["destriped"] - plain["destriped"]
    assert np.nanstd(change - result["budget/ghost"] - result["budget/pickup_2"]) < 1e-9
    assert np.std((result["baselines"] - plain["baselines"]).ravel() - steps) < 0.1 * np.std(steps)
    assert np.nanstd(result["budget/pickup_2"]) > 1e-6


def failures():
    with pytest.raises(ringscan.BadInput, match="did you mean noise.knee_hz"):
        ringscan.Simulation(settings={"noise.kne_hz": 1}, comm=WORLD)
    with pytest.raises(ringscan.BadInput, match="noise.slope is None"):
        ringscan.Simulation(settings={"noise.slope": None if IS_LAST else 1}, comm=WORLD)
    with pytest.warns(ringscan.JobWarning, match="output.dir is not used"):
        ringscan.Simulation(settings={**SMALL, "output.dir": "nowhere"})
    simulation = ringscan.Simulation(settings=SMALL, comm=WORLD)
    before = simulation.realisation(0)["destriped"]
    if WORLD.size > 1:
        with pytest.raises(ringscan.BadInput, match="settings must be the same"):
            ringscan.Simulation(settings={**SMALL, "run.seed": WORLD.rank}, comm=WORLD)
        with pytest.raises(ringscan.BadInput, match="realisation must be the same"):
            simulation.realisation(WORLD.rank)
        other = ringscan.Simulation(settings=SMALL, comm=WORLD)
        for call in (simulation.streams, other.realisation):
            with pytest.raises(ringscan.BadInput, match="rank 0 calls realisation of Simulation"):
                (call if IS_LAST else simulation.realisation)(0)
    for name in ("gain", "a/b", ""):
        with pytest.raises(ringscan.BadInput, match="name"):
            simulation.add_effect(name, len)

    faults = [lambda block: 0]
    simulation.add_effect("mine", lambda block: faults[-1](block) if IS_LAST else 0)
    for fault, words in [
        (lambda b: 1 / 0, "ZeroDivisionError"),
        (lambda b: np.nan, "adds nan"),
        (lambda b: b.sky[1:], "179 values for 180"),
        (lambda b: None, "returned None"),
        (lambda b: simulation.settings["x"], "KeyError"),
        (lambda b: ringscan.Simulation(settings=SMALL), "an effect cannot call"),
    ]:
        faults.append(fault)
        with pytest.raises(ringscan.Error, match=f"the effect 'mine', in block .*{words}") as caught:
            simulation.realisation(0)
        if words == "KeyError":
            assert isinstance(caught.value.__cause__, KeyError) == IS_LAST
    faults.append(faults[0])
    blocks = simulation.streams(0)
    np.testing.assert_array_equal(simulation.realisation(0)["destriped"], before)
    with pytest.raises(ringscan.Error, match="ended with a later call"):
        next(blocks)


def interrupts():
    """Only a thread that gets the GIL during the call can send the signal."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    long = {
        **SMALL,
        "scan.rings": 8000,
        "scan.step_arcmin": 2.7,
        "scan.samples_per_ring": 600,
        "map.nside": 64,
    }
    simulation = ringscan.Simulation(settings={**long, "solver.method": "matrix-free"}, comm=WORLD)
    before = simulation.realisation(1)["destriped"]
    for delay in (0.01, 0.07, 0.2):
        if IS_LAST:
            threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT)).start()
        with pytest.raises(KeyboardInterrupt if IS_LAST else ringscan.Error):
            while True:
                simulation.realisation(0)
        time.sleep(0.01)
    np.testing.assert_array_equal(simulation.realisation(1)["destriped"], before)
