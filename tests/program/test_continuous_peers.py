"""A continuous scan against litebird_sim's own pixels and weights, which make_flights.py stored."""

import json
import sys

import h5py
import numpy as np
import pytest

from program import SOURCE

sys.path.insert(0, str(SOURCE / "tools"))

from peers.flight import Flight  # noqa: E402


@pytest.mark.parametrize("case, ranks", [("plate", 2), ("plain", 1)])
def test_pixels_and_weights_are_litebird_sims_on_and_off_axis(ringscan, tmp_path, case, ranks):
    with h5py.File(SOURCE / "tests/fixtures/peers/litebird_flights.h5") as file:
        kept, pixels, weights = file["sample"][()], file[case]["pixel"][()], file[case]["weights"][()]
        flight = Flight.from_dict(json.loads(file[case].attrs["flight"]))
    assert {detector.theta_deg == 0 for detector in flight.detectors} == {True, False}
    assert (flight.plate_rpm != 0) == (case == "plate")

    ours = ringscan("simulate", flight.settings(tmp_path), {"sky.spectrum": "none"}, ranks=ranks)["streams"]
    assert ours["pixel"].shape == (len(flight.detectors), kept[-1] + 1)
    np.testing.assert_array_equal(ours["pixel"][:, kept], pixels)
    # Both are float32, and a year of the plate's turns rounds its angle by as much.
    np.testing.assert_allclose(ours["q_weight"][:, kept], weights[..., 0], rtol=0, atol=1e-6)
    np.testing.assert_allclose(ours["u_weight"][:, kept], weights[..., 1], rtol=0, atol=1e-6)
