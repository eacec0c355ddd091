"""Writes files in the layouts of TOAST and litebird_sim."""

import ctypes
import ctypes.util
import gzip
import json

import h5py
import numpy as np


def random_pointing(random, samples):
    """Returns colatitudes, longitudes, and angles from south toward east."""
    return np.arccos(random.uniform(-1, 1, samples)), *random.uniform(-np.pi, np.pi, (2, samples))


def quaternions(theta, phi, psi):
    """Returns the rotations Rz(phi) Ry(theta) Rz(psi), as x, y, z, w."""
    s, c, plus, minus = np.sin(theta / 2), np.cos(theta / 2), (phi + psi) / 2, (phi - psi) / 2
    return np.stack([-s * np.sin(minus), s * np.cos(minus), c * np.sin(plus), c * np.cos(plus)], axis=-1)


def write_toast(
    path, pointing, fields, names=("a", "b"), sigmas=None, cut=(), start=0, leakage=0, bands=None
):
    """Writes detectors with one beam, at 1 Hz. A field is an array, or a function that fills a group."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "w") as file:
        file.attrs["toast_format_version"] = 2
        file.attrs["observation_detectors"] = json.dumps(list(names))
        file.attrs["observation_detector_flags"] = json.dumps({name: int(name in cut) for name in names})
        file["shared/times"] = start + np.arange(len(pointing[0]), dtype=float)
        file["shared/boresight_radec"] = quaternions(*pointing)
        columns = [("name", "S20"), ("quat", float, 4), ("gamma", float), ("pol_leakage", float)]
        rows = [(name, (0, 0, 0, 1), 0, leakage) for name in names]
        if bands:
            columns.append(("bandcenter", float))
            rows = [(*row, 1e9 * band) for row, band in zip(rows, bands, strict=True)]
        file["instrument/focalplane"] = np.array(rows, columns)
        weights = np.ones(len(names)) if sigmas is None else np.asarray(sigmas, float) ** -2
        table = np.array(list(zip(names, weights, strict=True)), [("f0", "S20"), ("f1", float)])
        file.create_dataset("metadata/noise_model/detector_weights", data=table).attrs["unit"] = "1 / K2"
        for name, field in fields.items():
            if callable(field):
                field(file.create_group(f"detdata/{name}"))
            else:
                unit = "K" if field.dtype.kind == "f" else ""
                file.create_dataset(f"detdata/{name}", data=field).attrs["units"] = unit
    return path


def flac_bytes(integers):
    """Has libFLAC encode 32-bit samples. Those of 64 bits go as two channels, the low half first."""
    flac, parts = ctypes.CDLL(ctypes.util.find_library("FLAC")), []
    pointer, unsigned = ctypes.c_void_p, ctypes.c_uint32

    @ctypes.CFUNCTYPE(ctypes.c_int, pointer, pointer, ctypes.c_size_t, unsigned, unsigned, pointer)
    def keep(_encoder, buffer, size, *_):
        parts.append(ctypes.string_at(buffer, size))
        return 0

    flac.FLAC__stream_encoder_new.restype = pointer
    encoder = pointer(flac.FLAC__stream_encoder_new())
    flac.FLAC__stream_encoder_set_channels(encoder, integers.itemsize // 4)
    flac.FLAC__stream_encoder_set_bits_per_sample(encoder, 32)
    assert flac.FLAC__stream_encoder_init_stream(encoder, keep, None, None, None, None) == 0
    assert flac.FLAC__stream_encoder_process_interleaved(encoder, integers.tobytes(), len(integers))
    assert flac.FLAC__stream_encoder_finish(encoder)
    flac.FLAC__stream_encoder_delete(encoder)
    return b"".join(parts)


def compressed(values, method, toast_format, quantum=1.0, unit="K", spoil=lambda row: row):
    """Makes a field for `write_toast`. FLAC rounds floats to `quantum`; `spoil` changes a row's bytes."""
    per_row = {}
    if method != "flac":
        rows = [gzip.compress(row.tobytes(), 1) if method == "gzip" else row.tobytes() for row in values]
    else:
        wide = toast_format == 2 and values.itemsize == 8
        integers = values
        if values.dtype.kind == "f" or (values.itemsize == 8 and not wide):
            per_row["offsets"] = values[:, 0]
            integers = np.round((values - values[:, :1]) / quantum)
        if values.dtype.kind == "f":
            per_row["gains"] = np.full(len(values), 1 / quantum, values.dtype)
        rows = [flac_bytes(row.astype(np.int64 if wide else np.int32)) for row in integers]
    rows = [spoil(row) for row in rows]
    sizes = np.array([len(row) for row in rows])
    starts = np.cumsum(sizes) - sizes

    def fill(group):
        data = group.create_dataset("compressed", data=np.frombuffer(b"".join(rows), np.uint8))
        if toast_format == 1:
            group.file.attrs["toast_format_version"] = 1
            data.attrs.update(units=unit, dtype=values.dtype.name, comp_type=method)
            data.attrs["det_shape"] = str(values.shape[1:])
            group.update(ranges=np.stack([starts, starts + sizes], axis=1), **per_row)
        else:
            group.attrs.update(units=unit, dtype=values.dtype.char, flacarray_format_version="1")
            group.attrs["detector_shape"] = str(list(values.shape[1:]))
            for name, numbers in {"starts": starts, "bytes": sizes, **per_row}.items():
                group[f"stream_{name}"] = numbers

    return fill


def write_litebird(path, fields, detector, **datasets):
    """Writes one detector at 1 Hz. A field is its values and its unit, which old versions lack."""
    with h5py.File(path, "w") as file:
        file.attrs["global_index"] = 0
        file.update(datasets)
        for name, (values, unit) in fields.items():
            attributes = file.create_dataset(name, data=values[None]).attrs
            attributes.update(detectors=json.dumps([detector]), sampling_rate_hz=1.0, start_time=0.0)
            if unit:
                attributes["units"] = unit
    return path
