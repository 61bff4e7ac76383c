"""Reads ASTRA's geometry dicts. Our conventions are ASTRA's, so only the names change."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ._errors import InputError


def constant(values: Any, what: str) -> float:
    if np.ptp(values) > 1e-5 * max(1, np.abs(values).max()):
        raise InputError(f"ASTRA's {what} changes between views, which tomoqr does not model")
    return float(np.mean(values))


def from_vectors(rays: Mapping[str, Any]) -> dict[str, Any]:
    """Each row holds the source or the ray, the detector's middle, and its step."""
    source, middle, step = np.asarray(rays["Vectors"], float).view(complex).T
    spacing = constant(abs(step), "detector spacing")
    source, middle = source * spacing / step, middle * spacing / step  # as seen at angle 0
    if np.abs(source.real).max() > 1e-5 * np.abs(source).max():
        raise InputError("ASTRA's central ray must meet the axis and the detector squarely")
    keys = {
        "angles": np.degrees(np.unwrap(np.angle(step))),
        "detector_spacing": spacing,
        "center": (rays["DetectorCount"] - 1) / 2 - constant(middle.real, "offset") / spacing,
    }
    if rays["type"] == "fanflat_vec":
        keys["source_to_axis"] = constant(-source.imag, "source distance")
        keys["source_to_detector"] = constant((middle - source).imag, "detector distance")
    return keys


def keys_of(rays: Mapping[str, Any], volume: Mapping[str, Any]) -> dict[str, Any]:
    kind = rays["type"]
    if kind not in ("parallel", "fanflat", "parallel_vec", "fanflat_vec"):
        raise InputError(
            f"ASTRA's {kind} is not supported; give a 2-D parallel or fanflat geometry"
        )
    size, window = volume["GridColCount"], volume.get("option", {})
    half = window.get("WindowMaxX", size / 2)
    edges = [window.get(f"Window{edge}", np.nan) for edge in ("MinX", "MinY", "MaxY")]
    if volume["GridRowCount"] != size or (window and not np.allclose(edges, [-half, -half, half])):
        raise InputError("ASTRA's volume must be square, and centred on the axis")
    keys = {
        "beam": "fan" if kind.startswith("fan") else "parallel",
        "detectors": rays["DetectorCount"],
        "size": size,
        "pixel_size": 2 * half / size,
        "support": "square",
    }
    if kind.endswith("_vec"):
        return keys | from_vectors(rays)
    if kind == "fanflat":
        keys["source_to_axis"] = rays["DistanceOriginSource"]
        keys["source_to_detector"] = rays["DistanceOriginSource"] + rays["DistanceOriginDetector"]
    angles = np.degrees(np.asarray(rays["ProjectionAngles"], float))
    return keys | {"angles": angles, "detector_spacing": rays["DetectorWidth"]}
