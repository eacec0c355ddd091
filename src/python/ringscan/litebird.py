"""Destripes a litebird_sim Simulation in memory. See docs/peers.md."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

import litebird_sim as lbs
import numpy as np
from litebird_sim import coordinates
from litebird_sim.mapmaking import common, destriper
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from ._calls import BadInput, together
from ._destriper import Destriper
from ._samples import Samples

__all__ = ["make_destriped_map"]

Array = NDArray[Any]
# `params.threshold` chooses a relative residual between these two.
_TIGHTEST, _LOOSEST = 1e-10, 1e-4
_TO_GALACTIC = Rotation.from_matrix(coordinates.ECL_TO_GAL_ROT_MATRIX).as_quat()


def _plate_angles(ob: Any) -> Any:
    if ob.has_hwp and hasattr(ob, "hwp_angle"):
        return ob.hwp_angle
    if not ob.has_hwp:
        if hasattr(ob, "mueller_hwp") and not ob.no_mueller_hwp():
            raise BadInput("the detectors have a mueller_hwp, but the observation has no half-wave plate")
        return None
    plate = ob.pointing_provider.hwp
    if type(plate) is not lbs.IdealHWP:
        return ob.get_hwp_angle()
    start = ob.start_time - ob.start_time_global
    first = plate.start_angle_rad + plate.ang_speed_radpsec * getattr(start, "sec", start)
    return first % (2 * np.pi) + plate.ang_speed_radpsec / ob.sampling_rate_hz * np.arange(ob.n_samples)


def _pointings(ob: Any, rows: Array) -> Iterator[dict[str, Any]]:
    """Yields each detector's pointing as fields of `Samples`. Fixed ones share their quaternions."""
    if hasattr(ob, "pointing_matrix"):
        for row in rows:
            yield dict(zip(("theta", "phi", "psi"), ob.pointing_matrix[row].T, strict=True))
        return
    if getattr(ob, "pointing_provider", None) is None:
        raise BadInput("an observation has no pointing; call prepare_pointings() first")

    def during(series: Any) -> Any:
        return lbs.pointings._slice_quaternions(series, ob.start_time, ob.n_samples / ob.sampling_rate_hz)

    def sampled(series: Any) -> Any:
        return series.slerp(ob.start_time, ob.sampling_rate_hz, ob.n_samples)

    knots, boresight = during(ob.pointing_provider.bore2ecliptic_quats), None
    for row in rows:
        if len(ob.quat[row].quats) > 1:
            yield {"quaternions": sampled(knots * during(ob.quat[row]))}
        else:
            boresight = sampled(knots) if boresight is None else boresight
            yield {"quaternions": boresight, "mount": ob.quat[row].quats[0]}


def _stretches(ob: Any, rows: Array, kept: Array, lengths: Array, galactic: bool) -> Iterator[Samples]:
    variances, efficiencies = common.get_map_making_weights(ob, check=False), common.get_pol_efficiency(ob)
    shared = None if kept.strides == (0,) and kept[:1].all() else ~kept
    if getattr(ob, "global_flags", None) is not None:
        shared = (ob.global_flags != 0) | ~kept
    plate = _plate_angles(ob)
    for row, pointing in zip(rows, _pointings(ob, rows)):
        if not 0 < variances[row] < np.inf:
            raise BadInput(f"detector {row} of an observation has no weight; set its net_ukrts")
        flags = shared
        if getattr(ob, "local_flags", None) is not None:
            flags = (ob.local_flags[row] != 0) | (False if shared is None else shared)
        response = efficiencies[row] * np.exp((2j if plate is None else -2j) * ob.pol_angle_rad[row])
        # litebird_sim's psi is a quarter turn from that of the quaternion's x axis.
        yield Samples(baseline_lengths=lengths, flags=flags, sigmas=np.sqrt(variances[row]), **pointing,
                      to_map=_TO_GALACTIC if galactic else (0, 0, 0, 1), plate_angles=plate,
                      response=-response if "quaternions" in pointing else response)


def _baseline_lengths(given: Any, observations: Sequence[Any]) -> list[Array]:
    if given is None:
        return [np.array([ob.n_samples]) for ob in observations]
    if not isinstance(given, list):
        if not isinstance(given, int) or not all(0 < given < ob.n_samples for ob in observations):
            raise BadInput(f"samples_per_baseline is {given!r}, and must be a positive whole number below "
                           "each observation's length, a list of arrays or None")
        return [destriper.split_items_evenly(ob.n_samples, given) for ob in observations]
    if [np.sum(each) for each in given] != [ob.n_samples for ob in observations]:
        raise BadInput("samples_per_baseline needs an array for each observation, adding up to its length")
    return given


def _largest_sum(samples: Any, values: Array) -> float:
    """Returns the largest weighted sum of a baseline, which is where litebird_sim's residual starts."""
    kept = values if samples.flags is None else np.where(samples.flags, 0, values)
    sums = np.add.reduceat(kept, np.cumsum(samples.baseline_lengths) - samples.baseline_lengths)
    return float(np.abs(sums[np.isfinite(sums)]).max(initial=0) / samples.sigmas**2)


def _cholesky(matrices: Array, valid: Array) -> Any:
    """Factorises the pixels' matrices, whose rows are II, IQ, IU, QQ, QU and UU, into a NobsMatrix."""
    ii, iq, iu, qq, qu, uu = matrices[:, valid]
    a = np.sqrt(ii)
    b, d = iq / a, iu / a
    c = np.sqrt(qq - b * b)
    e = (qu - b * d) / c
    factors = np.zeros((len(valid), 6))
    factors[valid] = np.stack([a, b, c, d, e, np.sqrt(uu - d * d - e * e)], axis=1)
    return destriper.NobsMatrix(factors, valid, is_cholesky=True)


def make_destriped_map(simulation: Any, nside: int, params: Any = None,
                       components: str | Sequence[str] = "tod", detector_split: str = "full",
                       time_split: str = "full", keep_weights: bool = False, keep_pixel_idx: bool = False,
                       keep_pol_angle_rad: bool = False, callback: Any = destriper.destriper_log_callback,
                       callback_kwargs: dict[str, Any] | None = None, pointings_dtype: Any = np.float64,
                       append_to_report: bool = True) -> Any:
    """Takes the arguments of `simulation.make_destriped_map`, and returns its DestriperResult.

    All ranks of the simulation call it together.
    """
    started = time.monotonic()
    if not isinstance(simulation, lbs.Simulation):
        raise BadInput(f"simulation must be a litebird_sim.Simulation, not {type(simulation).__name__}")
    comm = simulation.mpi_comm if hasattr(simulation.mpi_comm, "py2f") else None
    params = lbs.DestriperParameters() if params is None else params
    observations = simulation.observations
    with together(comm):
        if keep_pixel_idx or keep_pol_angle_rad or np.dtype(pointings_dtype) != np.float64:
            raise BadInput("ringscan stores no pixels or angles in the observations, so it does not support "
                           "keep_pixel_idx, keep_pol_angle_rad or pointings_dtype")
        if not isinstance(params.output_coordinate_system, lbs.CoordinateSystem):
            raise BadInput("output_coordinate_system must be a litebird_sim.CoordinateSystem")
        if not isinstance(detector_split, str) or not isinstance(time_split, str):
            raise BadInput("give one detector_split and one time_split in each call")
        if (detector_split, time_split) != ("full", "full"):
            simulation.check_valid_splits(detector_split, time_split)
        names = [components] if isinstance(components, str) else list(components)
        if not names or not all(hasattr(ob, name) for ob in observations for name in names):
            raise BadInput(f"components is {components!r}, and must name streams that each observation has")
        galactic = params.output_coordinate_system == lbs.CoordinateSystem.Galactic
        lengths = _baseline_lengths(params.samples_per_baseline, observations)
        chosen = list(map(np.flatnonzero, common._build_mask_detector_split(detector_split, observations)))
        times = common._build_mask_time_split(time_split, observations)
        stretches: list[Samples] = []
        values: list[Array] = []
        for ob, rows, kept, cuts in zip(observations, chosen, times, lengths, strict=True):
            if len(rows) > 0:
                stretches += _stretches(ob, rows, kept, cuts, galactic)
            first, *others = (getattr(ob, name) for name in names)
            values += [sum((each[row] for each in others), first[row]) for row in rows]
        scale = max(map(_largest_sum, stretches, values), default=0.0)
    scale = scale if comm is None else max(comm.allgather(scale))
    solves = params.samples_per_baseline is not None
    tolerance = np.clip(params.threshold / scale, _TIGHTEST, _LOOSEST) if solves and scale else _LOOSEST
    maps = Destriper(stretches, nside=nside, stokes="IQU", ordering="ring", tolerance=tolerance,
                     max_iterations=params.iter_max, must_converge=False, max_condition=common.COND_THRESHOLD,
                     comm=comm, progress=False).destripe(values)

    valid = np.isfinite(maps["total"][0])
    result = lbs.DestriperResult(
        params=params, nside=nside, components=names, hit_map=maps["inverse_covariance"][0],
        binned_map=maps["total"], nobs_matrix_cholesky=_cholesky(maps["inverse_covariance"], valid),
        coordinate_system=params.output_coordinate_system, baselines=None, baseline_errors=None,
        baseline_lengths=None, stopping_factor=None, history_of_stopping_factors=[], destriped_map=None,
        converged=True, elapsed_time_s=0.0, bytes_in_temporary_buffers=0, detector_split=detector_split,
        time_split=time_split)
    variances = [common.get_map_making_weights(ob, check=False) for ob in observations]
    if solves:
        result.destriped_map = maps["destriped"]
        result.destriped_map[0] -= result.destriped_map[0, valid].mean()
        result.baselines, result.baseline_lengths, offsets = [], lengths, maps["baselines"].ravel()
        for ob, rows, cuts in zip(observations, chosen, lengths):
            own, offsets = np.split(offsets, [len(rows) * len(cuts)])
            result.baselines.append(np.zeros((ob.n_detectors, len(cuts))))
            result.baselines[-1][rows] = own.reshape(len(rows), len(cuts))
        result.baseline_errors = [1 / (cuts * np.sum(1 / each)) for cuts, each in zip(lengths, variances)]
        result.history_of_stopping_factors = [scale * each for each in maps.summary["solver"]["history"]]
        result.stopping_factor = scale * maps.summary["solver"]["residual"]
        result.converged = bool(result.stopping_factor <= max(params.threshold, scale * tolerance))
    for step, factor in enumerate(result.history_of_stopping_factors if callback else []):
        callback(stopping_factor=factor, step_number=step, max_steps=params.iter_max, **callback_kwargs or {})
    for ob, each in zip(observations, variances if keep_weights else []):
        ob.destriper_weights = each
    result.elapsed_time_s = time.monotonic() - started
    if append_to_report:
        simulation._build_and_append_destriped_report(
            "report_destriper.md", detector_split, time_split, result)
    return result
