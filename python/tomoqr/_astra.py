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


def cone_keys(rays: Mapping[str, Any], volume: Mapping[str, Any]) -> dict[str, Any]:
    if "GridSliceCount" not in volume:
        raise InputError("ASTRA's cone needs a volume of three axes")
    slices, window = volume["GridSliceCount"], volume.get("option", {})
    half = window.get("WindowMaxZ", slices / 2)
    if not np.isclose(window.get("WindowMinZ", -half), -half):
        raise InputError("ASTRA's volume must be centred on the source's plane")
    return {
        "detector_spacing": rays["DetectorSpacingX"],
        "rows": rays["DetectorRowCount"],
        "row_spacing": rays["DetectorSpacingY"],
        "slices": slices,
        "slice_spacing": 2 * half / slices,
    }


def keys_of(rays: Mapping[str, Any], volume: Mapping[str, Any]) -> dict[str, Any]:
    kind = rays["type"]
    if kind not in ("parallel", "fanflat", "parallel_vec", "fanflat_vec", "cone"):
        raise InputError(f"ASTRA's {kind} is not supported; give parallel, fanflat or cone")
    size, window = volume["GridColCount"], volume.get("option", {})
    half = window.get("WindowMaxX", size / 2)
    edges = [window.get(f"Window{edge}", np.nan) for edge in ("MinX", "MinY", "MaxY")]
    if volume["GridRowCount"] != size or (window and not np.allclose(edges, [-half, -half, half])):
        raise InputError("ASTRA's volume must be square, and centred on the axis")
    keys = {
        "beam": "fan" if kind.startswith("fan") else kind.removesuffix("_vec"),
        "detectors": rays["DetectorColCount" if kind == "cone" else "DetectorCount"],
        "size": size,
        "pixel_size": 2 * half / size,
        "support": "square",
    }
    if kind.endswith("_vec"):
        return keys | from_vectors(rays)
    if kind != "parallel":
        keys["source_to_axis"] = rays["DistanceOriginSource"]
        keys["source_to_detector"] = rays["DistanceOriginSource"] + rays["DistanceOriginDetector"]
    angles = np.degrees(np.asarray(rays["ProjectionAngles"], float))
    if kind == "cone":
        return keys | {"angles": angles} | cone_keys(rays, volume)
    return keys | {"angles": angles, "detector_spacing": rays["DetectorWidth"]}
