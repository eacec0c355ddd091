"""Destripes a TOAST Data in memory. See docs/peers.md."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
import toast
import toast.ops
import toast.templates
from numpy.typing import NDArray
from toast import qarray
from toast.noise_sim import AnalyticNoise
from toast.pixels import PixelData, PixelDistribution

from ._calls import BadInput, JobWarning, together
from ._destriper import Destriper
from ._result import Result
from ._samples import Noise, Samples

__all__ = ["MapMaker"]

Array = NDArray[Any]
_FRAME_CHANGES = {"CE": qarray.equ2ecl, "CG": qarray.equ2gal, "EG": qarray.ecl2gal}
_TRIANGLE = np.triu_indices(3)


class _Stream(NamedTuple):
    """The samples of one detector in one observation."""

    ob: Any
    name: str
    samples: Any
    #: This counts the unflagged samples of each baseline, times the weight that the template gives them.
    baseline_weights: Array


def _require_kind(name: str, given: Any, kind: type) -> None:
    if type(given) is not kind:
        raise BadInput(f"ringscan needs a {kind.__name__} as {name}, not {type(given).__name__}")


def _refuse(operator: Any, *traits: str) -> None:
    for trait in traits:
        value = getattr(operator, trait)
        if getattr(value, "value", value):
            raise BadInput(f"ringscan does not support {type(operator).__name__}'s {trait}")


def _frame_change(pointing: Any) -> Any:
    if pointing.coord_in == pointing.coord_out:
        return 0, 0, 0, 1
    if None in (pointing.coord_in, pointing.coord_out):
        raise BadInput("give both coord_in and coord_out, or neither")
    key = pointing.coord_in + pointing.coord_out
    return _FRAME_CHANGES[key]() if key in _FRAME_CHANGES else qarray.inv(_FRAME_CHANGES[key[::-1]]())


def _spectrum(model: Any, name: str) -> Noise:
    _require_kind("the prior's noise model", model, AnalyticNoise)
    return Noise(model.fknee(name).to_value(u.Hz), float(model.alpha(name)), model.fmin(name).to_value(u.Hz))


def _summed(comm: Any, own: Any) -> Any:
    """Sums over the ranks. Lists are joined, and booleans are true where any rank's are."""
    return own if comm is None else comm.allreduce(own)


class MapMaker(toast.ops.MapMaker):
    """Has the traits of `toast.ops.MapMaker`, and leaves its products and files."""

    def _offsets(self) -> Any:
        """Returns the Offset template, or None if the data are only to be binned."""
        given = self.template_matrix.templates if self.template_matrix else []
        templates = [each for each in given if each.enabled]
        if len(templates) > 1:
            raise BadInput(f"ringscan fits one Offset template, and there are {len(templates)} templates")
        return templates[0] if templates else None

    def _check(self) -> None:
        _refuse(self, "mc_mode", "keep_solver_products", "write_solver_products", "report_memory")
        _require_kind("binning", self.binning, toast.ops.BinMap)
        if self.map_binning is not None and self.map_binning is not self.binning and self.map_binning.enabled:
            raise BadInput("ringscan solves and maps with one binning, so it does not support map_binning")
        pixels, weights = self.binning.pixel_pointing, self.binning.stokes_weights
        _require_kind("pixel_pointing", pixels, toast.ops.PixelsHealpix)
        _require_kind("stokes_weights", weights, toast.ops.StokesWeights)
        _refuse(self.binning, "pre_process")
        _refuse(weights, "cal")
        if weights.mode == "QU":
            raise BadInput("ringscan maps I or IQU, not QU")
        pointings = pixels.detector_pointing, weights.detector_pointing
        for pointing in pointings:
            _require_kind("detector_pointing", pointing, toast.ops.PointingDetectorSimple)
            _refuse(pointing, "hwp_deflection_radius")
        if len({(each.boresight, each.coord_in, each.coord_out) for each in pointings}) > 1:
            raise BadInput("the pixels and the Stokes weights must have the same boresight and frame")
        viewers = [weights, *pointings]
        if (offsets := self._offsets()) is not None:
            _require_kind("the template", offsets, toast.templates.Offset)
            _refuse(offsets, "pattern", "debug_plots")
            viewers += [offsets, self.template_matrix]
            if weights.mode != "I" and self.solve_rcond_threshold != self.map_rcond_threshold:
                raise BadInput("ringscan needs solve_rcond_threshold and map_rcond_threshold to be equal")
            if offsets.use_noise_prior and offsets.noise_model is None:
                raise BadInput("use_noise_prior needs the template's noise_model")
            if self.mask is not None and offsets.good_fraction > 0:
                raise BadInput("with a mask, ringscan needs good_fraction=0")
        if any(each.view not in (None, pixels.view) for each in viewers):
            raise BadInput(f"ringscan uses one view, and that of pixel_pointing is {pixels.view!r}")
        if not 0 < self.map_rcond_threshold < 1:
            raise BadInput(f"map_rcond_threshold is {self.map_rcond_threshold}, and must be between 0 and 1")

    def _streams(self, ob: Any, numbers: dict[str, int], base: int, units: Any) -> Iterator[_Stream]:
        binning, offsets, count = self.binning, self._offsets(), ob.n_local_samples
        names = [name for name in ob.select_local_detectors(flagmask=binning.det_mask) if name in numbers]
        if not names:
            return
        pointing, weights = binning.pixel_pointing.detector_pointing, binning.stokes_weights
        spans = [(each.first, each.last) for each in ob.intervals[binning.pixel_pointing.view]]
        shared = np.ones(count, bool)
        for first, last in spans:
            shared[first:last] = False
        for each in (binning, pointing):
            if each.shared_flags is not None:
                shared |= (ob.shared[each.shared_flags].data & each.shared_flag_mask) != 0
        common = {"quaternions": ob.shared[pointing.boresight].data, "to_map": _frame_change(pointing)}
        plate = weights.mode != "I" and weights.hwp_angle is not None and weights.hwp_angle in ob.shared
        if plate:
            common["plate_angles"] = ob.shared[weights.hwp_angle].data
        step, prior = count, offsets is not None and offsets.use_noise_prior
        if offsets is not None:
            times = ob.shared[offsets.times].data
            stride = 1 + count // 4096
            rate_hz = 1 / np.median(times[1::stride] - times[:-1:stride])
            step = round(offsets.step_time.to_value(u.s) * rate_hz)
            if step < 1:
                raise BadInput(f"step_time is {offsets.step_time}, which is less than a sample")
            if prior:
                spans, common = [(0, count)], {**common, "sample_rate_hz": rate_hz, "start_s": times[0]}
        # Baselines start anew with each interval. A gap is one more baseline, which is wholly flagged.
        starts = [np.r_[first:last:step, last] for first, last in spans]
        edges = np.unique(np.concatenate([[0, count], *starts]))
        lengths, table = np.diff(edges), ob.telescope.focalplane.detector_data
        rows = {name: row for row, name in enumerate(table["name"])}
        mounts, responses = np.asarray(table["quat"]), np.ones(len(table), complex)
        if weights.mode != "I" and "pol_leakage" in table.colnames:
            responses *= (1 - np.asarray(table["pol_leakage"])) / (1 + np.asarray(table["pol_leakage"]))
        if plate:
            responses *= np.exp(-4j * table[weights.fp_gamma].to_value(u.rad))
        weight_unit = units**-2
        for name in names:
            if (weight := ob[binning.noise_model].detector_weight(name).to_value(weight_unit)) == 0:
                continue
            flags = shared
            if binning.det_flags is not None:
                flags = shared | ((ob.detdata[binning.det_flags][name] & binning.det_flag_mask) != 0)
            good = lengths - np.bincount(np.searchsorted(edges, np.flatnonzero(flags), "right") - 1,
                                         minlength=len(lengths))
            if offsets is not None and np.any((good > 0) & (good <= offsets.good_fraction * lengths)):
                raise BadInput(f"{ob.name}, {name}: flags leave a baseline no more than good_fraction of its "
                               "samples. ringscan fits every baseline that has a sample: set good_fraction=0")
            samples = Samples(
                baseline_lengths=lengths, mount=mounts[rows[name]], response=responses[rows[name]],
                flags=flags if good.sum() < count else None, sigmas=weight**-0.5, **common,
                detector=base + numbers[name],
                noise=_spectrum(ob[offsets.noise_model], name) if prior else None)
            yield _Stream(ob, name, samples, good * (weight if offsets and offsets.noise_model else 1.0))

    def _fitted_pixels(self, data: Any, count: int) -> Array | None:
        if self.mask is None:
            return None
        masked = np.zeros(count, bool)
        with together(data.comm.comm_world):
            if not isinstance(mask := data.get(self.mask), PixelData):
                raise BadInput(f"the mask {self.mask!r} is no PixelData of the Data")
            self._check_distribution("the mask", mask.distribution)
            if mask.distribution.n_local_submap > 0:
                submaps = masked.reshape(mask.distribution.n_submap, -1)
                submaps[mask.distribution.local_submaps] = (mask.data[..., 0] & 255) != 0
        return np.asarray(~_summed(data.comm.comm_world, masked))

    def _check_distribution(self, name: str, given: Any) -> None:
        pixels = self.binning.pixel_pointing
        if given.n_pix != 12 * pixels.nside**2 or getattr(given, "nest", pixels.nest) != pixels.nest:
            raise BadInput(f"{name} has another nside or ordering than pixel_pointing")

    def _distribution(self, data: Any, hits: Array) -> Any:
        """Returns the Data's distribution of pixels, or else makes one with the whole sky on each rank."""
        comm, pixels, key = data.comm.comm_world, self.binning.pixel_pointing, self.binning.pixel_dist
        if self.reset_pix_dist or key not in data:
            count = (pixels.nside // min(pixels.nside, pixels.nside_submap)) ** 2
            data[key] = PixelDistribution(len(hits), count, np.arange(count), comm)
            data[key].nest = bool(pixels.nest)
        held = _summed(comm, np.isin(np.arange(data[key].n_submap), data[key].local_submaps))
        with together(comm):
            self._check_distribution(key, data[key])
            if hits.reshape(len(held), -1)[~held].any():
                raise BadInput(f"{key} lacks pixels that are observed; set reset_pix_dist")
        return data[key]

    def _products(self, maps: Result, level: float, units: Any) -> Iterator[tuple[str, Array, Any]]:
        """Yields each wanted product: its name, its values in shape (columns, pixels), and its unit."""
        def wanted(name: str) -> bool:
            return bool(self.keep_final_products or getattr(self, f"write_{name}"))

        valid, polarised = np.isfinite(maps["total"][0]), len(maps["total"]) == 3
        signs = np.array([1, 1, -1 if self.binning.stokes_weights.IAU else 1])[:len(maps["total"]), None]
        pair_signs = (signs * signs.T)[_TRIANGLE][:, None] if polarised else 1
        inverse = pair_signs * maps["inverse_covariance"]
        binned = np.where(valid, signs * maps["total"], 0)
        destriped = binned
        if self._offsets() is not None:
            destriped = np.where(valid, signs * maps["destriped"], 0)
            destriped[0, valid] += level
        if wanted("hits"):
            yield "hits", maps["hits"][None], u.dimensionless_unscaled
        if wanted("rcond"):
            rcond = np.where(valid, 1 / maps["condition"], 0) if polarised else np.ones(len(valid))
            yield "rcond", rcond[None], u.dimensionless_unscaled
        if wanted("invcov"):
            yield "invcov", inverse, units**-2
        if self.write_binmap:
            yield "binmap", binned, units
        if wanted("noiseweighted_map"):
            square = inverse[[[0, 1, 2], [1, 3, 4], [2, 4, 5]]] if polarised else inverse[None]
            yield "noiseweighted_map", np.einsum("ijp,jp->ip", square, destriped), units**-1
        if wanted("map"):
            yield "map", destriped, units
        if wanted("cov"):
            covariance = pair_signs * maps["covariance"] if polarised else maps["sensitivity"] ** 2
            yield "cov", np.where(valid, covariance, 0), units**2

    def _header(self, data: Any, used: int) -> dict[str, tuple[Any, str]]:
        ends = [float(ob.shared[self.times].data[end]) for ob in data.obs for end in (0, -1)]
        ends = _summed(data.comm.comm_world, ends)
        return {"START": (min(ends), "First time stamp"), "STOP": (max(ends), "Last time stamp"),
                "NDET": (len(data.all_detectors()), "Detectors in the data"),
                "NGOOD": (used, "Detectors in the map"), "OPERATOR": ("ringscan MapMaker", "Made by")}

    def _clean(self, data: Any, root: str, streams: list[_Stream], offsets: Array) -> None:
        key = self.det_data if self.overwrite_cleaned else f"{root}_cleaned"
        if key != self.det_data:
            toast.ops.Copy(detdata=[(self.det_data, key)]).apply(data)
        for ob, name, samples, _ in streams:
            own, offsets = np.split(offsets, [len(samples.baseline_lengths)])
            ob.detdata[key][name][:] -= np.repeat(own, samples.baseline_lengths)

    def _map(self, data: Any, root: str, names: list[str]) -> None:
        comm, pixels, offsets = data.comm.comm_world, self.binning.pixel_pointing, self._offsets()
        with together(comm):
            if any(self.det_data not in ob.detdata for ob in data.obs):
                raise BadInput(f"an observation has no detdata {self.det_data!r}")
            found = [ob.detdata[self.det_data].units for ob in data.obs]
        units, *others = _summed(comm, found)
        # TOAST's prior ties no two observations, so to the engine each has detectors of its own.
        prior = offsets is not None and offsets.use_noise_prior
        uids = sorted(set(_summed(comm, [ob.uid for ob in data.obs])))
        firsts = {uid: place * len(names) * prior for place, uid in enumerate(uids)}
        with together(comm):
            if any(each != units for each in others):
                raise BadInput(f"the observations' {self.det_data!r} have different units")
            numbers = {name: number for number, name in enumerate(names)}
            streams = [each for ob in data.obs for each in self._streams(ob, numbers, firsts[ob.uid], units)]
            values = [each.ob.detdata[self.det_data][each.name] for each in streams]
        maps = Destriper(
            [each.samples for each in streams], nside=pixels.nside, stokes=self.binning.stokes_weights.mode,
            ordering="nested" if pixels.nest else "ring", prior=prior, tolerance=self.convergence**0.5,
            mask=self._fitted_pixels(data, 12 * pixels.nside**2), max_iterations=self.iter_max,
            must_converge=False, max_condition=1 / self.map_rcond_threshold, comm=comm,
            progress=False).destripe(values)

        baselines, level = maps["baselines"].ravel(), 0.0
        weights = np.concatenate([[], *(each.baseline_weights for each in streams)])
        if offsets is not None and not prior:
            # The data leave I's level free, and TOAST's solver ends where the offsets' weighted mean is zero.
            level = _summed(comm, weights @ baselines) / _summed(comm, weights.sum())
        if offsets is not None and offsets.good_fraction > 0 and data.comm.world_rank == 0:
            if maps["hits"][np.isnan(maps["total"][0])].any():
                warnings.warn("good_fraction did not count ill-conditioned pixels, so TOAST's map may "
                              "differ; with good_fraction=0 both fit every baseline", JobWarning)
        if offsets is not None and self.save_cleaned:
            self._clean(data, root, streams, np.where((weights > 0) | prior, baselines - level, 0))

        distribution, header = self._distribution(data, maps["hits"]), self._header(data, len(names))
        for name, columns, unit in self._products(maps, level, units):
            product = PixelData(distribution, columns.dtype, len(columns), unit)
            if distribution.n_local_submap > 0:
                submaps = columns.reshape(len(columns), distribution.n_submap, -1)
                product.data[:] = submaps[:, distribution.local_submaps].transpose(1, 2, 0)
            if getattr(self, f"write_{name}"):
                path = Path(self.output_dir, f"{root}_{name}.{'h5' if self.write_hdf5 else 'fits'}")
                product.write(str(path), single_precision=not self.write_float64, extra_header=dict(header),
                              force_serial=self.write_hdf5_serial)
            if self.keep_final_products:
                data[f"{root}_{name}"] = product

    def _exec(self, data: Any, detectors: list[str] | None = None, use_accel: bool | None = None,
              **kwargs: Any) -> None:
        with together(data.comm.comm_world):
            if use_accel:
                raise BadInput("ringscan does not run on accelerators")
            self._check()
            pattern = re.compile(self.pattern or "")
        groups = data.all_detector_groups(self.focalplane_key, detectors, self.binning.det_mask)
        for key, names in groups.items():
            suffix = "" if key == "ALL" else "_" + "".join(str(key).split())
            self._map(data, self.name + suffix, [name for name in names if pattern.match(name)])
