"""The scanner, its views and the image."""

from __future__ import annotations

import os
import re
import warnings
import weakref
from collections.abc import Mapping
from ctypes import c_int64, c_void_p
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._astra import keys_of
from ._errors import InputError
from ._fields import as_range, text
from ._library import library
from ._options import File, Limits
from ._session import Session

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Keys(TypedDict, total=False):
    beam: Literal["parallel", "fan", "helical", "cone"]
    detectors: int
    detector_spacing: float
    center: float
    source_to_axis: float
    source_to_detector: float
    detector_shape: Literal["flat", "curved"]
    rows: int
    row_spacing: float
    center_row: float
    tilt: float
    lean: float
    table_feed: float
    count: int
    arc: float
    step: float
    first: float
    first_position: float
    angles: ArrayLike
    unit: Literal["degrees", "radians"]  # of `angles`; by default degrees
    positions: ArrayLike
    poses: ArrayLike  # 12 numbers for each view
    size: int
    pixel_size: float
    support: Literal["disc", "square"]
    region: tuple[slice, slice]  # columns, and then rows
    slices: int
    slice_spacing: float
    first_slice: float
    projector: Literal["joseph", "siddon", "strip"]


# Each section's first key among Keys.
SECTIONS = {"beam": "scanner", "count": "views", "size": "image", "projector": "model"}


def as_ends(part: slice, size: int | None) -> str:
    first, end, _ = as_range("region", part)
    if size is not None and (first < 0 or end <= 0):
        first, end, _ = part.indices(size)
    if first < 0 or end <= 0:
        raise InputError(f"a region of {part!r} counts from the image's end, and so needs size")
    return f"{first}:{end}"


def as_file(keys: Mapping[str, Any]) -> str:
    lines = []
    for name in Keys.__annotations__:
        lines += [f"[{SECTIONS[name]}]"] if name in SECTIONS else []
        value = keys.get(name)
        if value is None or name in ("angles", "unit", "positions", "poses"):
            continue
        if name == "region":
            lines += ["region = " + ",".join(as_ends(part, keys.get("size")) for part in value)]
            continue
        if isinstance(value, str) and not re.fullmatch("[A-Za-z]+", value):
            raise InputError(f"{name} cannot be {value!r}; give a number or one of its words")
        lines += [f"{name} = {value if isinstance(value, str) else format(float(value), '.17g')}"]
    return "\n".join(lines)


def in_degrees(angles: NDArray[np.float64], unit: str | None) -> NDArray[np.float64]:
    if unit not in (None, "degrees", "radians"):
        raise InputError(f"unit must be 'degrees' or 'radians', not {unit!r}")
    if unit is None and angles.size >= 4 and np.ptp(angles) > 0 and abs(angles).max() < 4.1 * np.pi:
        warnings.warn(
            f"the angles run from {angles.min():g} to {angles.max():g}, like radians, but are "
            "taken as degrees; state unit='radians' or unit='degrees'",
            stacklevel=4,
        )
    return np.degrees(angles) if unit == "radians" else angles


class Geometry:
    """Takes the keys of a geometry file, with lists for `angles`, `positions` and `poses`."""

    def __init__(self, **keys: Unpack[Keys]) -> None:
        for name in keys.keys() - Keys.__annotations__.keys():
            raise TypeError(f"unexpected keyword argument {name!r}")
        if keys.get("unit") == "radians" and keys.get("angles") is None:
            raise InputError("unit applies to angles; give arc, step and first in degrees")
        self._open(keys)

    @classmethod
    def load(cls, path: File) -> Geometry:
        """Reads a geometry file."""
        geometry = cls.__new__(cls)
        geometry._open(os.path.abspath(path))
        return geometry

    @classmethod
    def from_astra(
        cls, projection: Mapping[str, Any], volume: Mapping[str, Any], **keys: Unpack[Keys]
    ) -> Geometry:
        """From ASTRA's geometry dicts. Keywords add to them, or replace what they say."""
        merged = keys_of(projection, volume)
        merged["unit"] = None if "angles" in keys else "degrees"
        merged.update(keys)
        return cls(**merged)

    def _open(self, source: str | Mapping[str, Any]) -> None:
        self._source = source
        with Session({}, Limits) as s:
            if isinstance(source, str):
                self._handle = s.make("tq_geometry_load", text(source))
            else:
                self._handle = s.make("tq_geometry_parse", as_file(source).encode())
            weakref.finalize(self, library.tq_geometry_free, self._handle)
            if isinstance(source, str):
                return
            given = [source.get(name) for name in ("angles", "positions")]
            lists = [np.array(values, float) for values in given if values is not None]
            if lists and (given[0] is None or lists[0].shape != (lists[-1].size,)):
                raise InputError("angles must be a list, and positions a list of the same length")
            if lists:
                lists[0] = in_degrees(lists[0], source.get("unit"))
                degrees, z, *_ = [c_void_p(values.ctypes.data) for values in lists] + [None]
                s.call("tq_geometry_set_views", self._handle, c_int64(lists[0].size), degrees, z)
            if source.get("poses") is not None:
                poses = np.array(source["poses"], float, order="C")
                if poses.ndim != 2 or poses.shape[1] != 12:
                    raise InputError(f"poses has the shape {poses.shape}; give 12 numbers a view")
                address = c_void_p(poses.ctypes.data)
                s.call("tq_geometry_set_poses", self._handle, c_int64(len(poses)), address)

    def __getstate__(self) -> dict[str, Any]:
        return {"source": self._source}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._open(state["source"])

    def __repr__(self) -> str:
        if isinstance(self._source, str):
            return f"Geometry.load({self._source!r})"
        return f"Geometry({', '.join(f'{k}={v!r}' for k, v in self._source.items())})"

    @cached_property
    def info(self) -> dict[str, Any]:
        """What `tomoqr info --json` says: every key with its default, and the symmetry group."""
        with Session({"quiet": True}, Limits) as s:
            return s.call("tq_geometry_info", self._handle)

    @property
    def image_shape(self) -> tuple[int, int]:
        return self.info["geometry"]["size"], self.info["geometry"]["size"]

    @property
    def sinogram_shape(self) -> tuple[int, int]:
        """Views and detectors of one slice; for a helix, after rebinning."""
        return self.info["geometry"]["count"], self.info["geometry"]["detectors"]
