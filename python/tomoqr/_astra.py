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


def vectors_of(rays: Mapping[str, Any]) -> Any:
    """The 12 numbers of each view in three dimensions."""
    if rays["type"].endswith("_vec"):
        return np.array(rays["Vectors"], float)
    angles = np.asarray(rays["ProjectionAngles"], float)[:, None]
    across = np.cos(angles) * [1, 0, 0] + np.sin(angles) * [0, 1, 0]
    beam = np.cross([0, 0, 1], across)
    source = -rays.get("DistanceOriginSource", 1) * beam
    middle = rays.get("DistanceOriginDetector", 0) * beam
    up = np.broadcast_to([0, 0, rays["DetectorSpacingY"]], beam.shape)
    return np.hstack([source, middle, rays["DetectorSpacingX"] * across, up])


class Box:
    """ASTRA's volume, as a region of a square image. The lists are for x, y and then z."""

    def __init__(self, volume: Mapping[str, Any]) -> None:
        names = {"X": "GridColCount", "Y": "GridRowCount", "Z": "GridSliceCount"}
        counts = {axis: volume[name] for axis, name in names.items() if name in volume}
        window = volume.get("option", {})
        low = np.array([window.get(f"WindowMin{axis}", -n / 2) for axis, n in counts.items()])
        high = np.array([window.get(f"WindowMax{axis}", n / 2) for axis, n in counts.items()])
        self.count = np.array(list(counts.values()))
        self.step = (high - low) / self.count
        self.size = int(self.count[:2].max())
        self.first = (self.size - self.count[:2]) // 2  # column and row
        if not np.isclose(self.step[0], self.step[1], atol=0):
            raise InputError("ASTRA's pixels must be as wide as they are high")
        self.middle = (low + high) / 2  # of the square; rows run against y
        self.middle[:2] += ((self.size - self.count[:2]) / 2 - self.first) * self.step[0] * [1, -1]
        self.is_centred = np.allclose(self.middle / self.step, 0, atol=1e-6)

    def keys(self) -> dict[str, Any]:
        keys = {"size": self.size, "pixel_size": self.step[0], "support": "square"}
        if self.count[0] != self.count[1]:
            parts = zip(self.first.tolist(), self.count[:2].tolist(), strict=True)
            keys["region"] = tuple(slice(first, first + count) for first, count in parts)
        if len(self.count) == 3:
            keys |= {"slices": self.count[2], "slice_spacing": self.step[2]}
        return keys


def circle_keys(rays: Mapping[str, Any]) -> dict[str, Any]:
    keys = {"angles": np.degrees(np.asarray(rays["ProjectionAngles"], float))}
    if rays["type"] != "parallel":
        keys["source_to_axis"] = rays["DistanceOriginSource"]
        keys["source_to_detector"] = rays["DistanceOriginSource"] + rays["DistanceOriginDetector"]
    return keys


def keys_in_space(rays: Mapping[str, Any], box: Box) -> dict[str, Any]:
    """A circular cone around the volume keeps its keys. All else becomes poses."""
    beam = "cone" if rays["type"].startswith("cone") else "parallel"
    keys = {"beam": beam, "detectors": rays["DetectorColCount"], "rows": rays["DetectorRowCount"]}
    if rays["type"] == "cone" and box.is_centred:
        keys["detector_spacing"] = rays["DetectorSpacingX"]
        keys["row_spacing"] = rays["DetectorSpacingY"]
        return keys | circle_keys(rays)
    poses = vectors_of(rays)
    poses[:, 3:6] -= box.middle
    if beam == "cone":
        poses[:, :3] -= box.middle
    return keys | {"poses": poses}


def keys_in_plane(rays: Mapping[str, Any], box: Box) -> dict[str, Any]:
    if not box.is_centred:
        raise InputError(
            "ASTRA's image must be centred on the axis, and its counts of rows and columns must be "
            "both even or both odd"
        )
    beam = "fan" if rays["type"].startswith("fan") else "parallel"
    keys = {"beam": beam, "detectors": rays["DetectorCount"]}
    if rays["type"].endswith("_vec"):
        return keys | from_vectors(rays)
    return keys | circle_keys(rays) | {"detector_spacing": rays["DetectorWidth"]}


KINDS = {
    2: ("parallel", "fanflat", "parallel_vec", "fanflat_vec"),
    3: ("parallel3d", "cone", "parallel3d_vec", "cone_vec"),
}


def keys_of(rays: Mapping[str, Any], volume: Mapping[str, Any]) -> dict[str, Any]:
    box, kind = Box(volume), rays["type"]
    axes = len(box.count)
    if kind not in KINDS[axes]:
        raise InputError(
            f"ASTRA's {kind} is not supported with a volume of {axes} axes; give one of "
            + ", ".join(KINDS[axes])
        )
    return box.keys() | (keys_in_space if axes == 3 else keys_in_plane)(rays, box)
