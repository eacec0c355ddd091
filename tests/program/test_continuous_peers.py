"""A continuous scan against litebird_sim's own pixels and weights, which make_flights.py stored."""

import json
import sys

import h5py
import numpy as np
import pytest

from program import SOURCE

sys.path.insert(0, str(SOURCE / "tools"))

from peers.flight import Flight  # noqa: E402

# Both programs' weights are float32, and a year of the plate's turns rounds its angle by as much.
WEIGHT_LIMIT = 1e-6


@pytest.fixture(scope="module", params=[("plate", 2), ("plain", 1)], ids=["plate", "plain"])
def both(request, shared_ringscan):
    """Returns our pixels and weights, and litebird_sim's, for detectors on and off the axis."""
    case, ranks = request.param
    with h5py.File(SOURCE / "tests/fixtures/peers/litebird_flights.h5") as file:
        kept, theirs = file["sample"][()], {name: values[()] for name, values in file[case].items()}
        flight = Flight.from_dict(json.loads(file[case].attrs["flight"]))
    assert {detector.theta_deg == 0 for detector in flight.detectors} == {True, False}
    assert (flight.plate_rpm != 0) == (case == "plate")
    settings = {**flight.settings(shared_ringscan.folder), "sky.spectrum": "none"}
    streams = shared_ringscan("simulate", settings, ranks=ranks)["streams"]
    assert streams["pixel"].shape == (len(flight.detectors), kept[-1] + 1)
    weights = np.stack([streams["q_weight"], streams["u_weight"]], axis=-1)
    return {"pixel": streams["pixel"][:, kept], "weights": weights[:, kept]}, theirs


@pytest.mark.quick
def test_pixels_are_litebird_sims(both):
    ours, theirs = both
    np.testing.assert_array_equal(ours["pixel"], theirs["pixel"])


@pytest.mark.quick
def test_weights_are_litebird_sims(both):
    ours, theirs = both
    np.testing.assert_allclose(ours["weights"], theirs["weights"], rtol=0, atol=WEIGHT_LIMIT)
