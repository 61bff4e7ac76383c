"""A geometry's matrix, for shaped arrays and for SciPy's solvers."""

from __future__ import annotations

import math
import os
import threading
import weakref
from ctypes import byref, c_int64, c_void_p
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from ._errors import InputError
from ._geometry import Geometry
from ._library import library
from ._options import Limits, Precision
from ._session import TYPES, Array, Session, floats

if TYPE_CHECKING:
    from typing_extensions import Unpack


class ProjectorOptions(Limits, total=False):
    precision: Precision


def batch_of(array: Array, shape: tuple[int, ...]) -> tuple[int, ...]:
    """The axes that come before `shape`."""
    if array.shape[-len(shape) :] != shape:
        raise InputError(f"the array has the shape {array.shape}; its last axes must be {shape}")
    return array.shape[: -len(shape)]


class _Handle:
    """The library's projector. Its threads do not survive a fork, so it serves one process."""

    def __init__(self, geometry: Geometry, options: ProjectorOptions) -> None:
        report: dict[str, Any] = options.get("report", {})
        with Session({**options, "report": report}, ProjectorOptions) as s:
            how = s.struct("projector_options")
            self.pointer = s.make("tq_projector_create", geometry._handle, byref(how))
        self.shapes = tuple(report["domain"]), tuple(report["range"])
        self.process, self.lock = os.getpid(), threading.Lock()
        weakref.finalize(self, self.free, self.pointer, self.process)

    @staticmethod
    def free(pointer: c_void_p, process: int) -> None:
        if process == os.getpid():
            library.tq_projector_free(pointer)


class Projector(LinearOperator):  # type: ignore[misc]
    """Maps images of `image_shape` to data of `data_shape`. As a LinearOperator, it flattens both.

    A slice's matrix is traced once and then kept, within `memory` and otherwise in a scratch file.
    A copy from pickling or a fork traces it again. A volume is projected without a matrix."""

    def __init__(self, geometry: Geometry, **options: Unpack[ProjectorOptions]) -> None:
        self.geometry, self._options = geometry, options
        self._handle = _Handle(geometry, options)
        self.image_shape, self.data_shape = self._handle.shapes
        shape = math.prod(self.data_shape), math.prod(self.image_shape)
        super().__init__(np.dtype(np.float64), shape)

    def __reduce__(self) -> tuple[Any, ...]:
        kept: Any = {k: v for k, v in self._options.items() if k not in ("progress", "report")}
        return partial(type(self), self.geometry, **kept), ()

    def project(self, x: ArrayLike) -> Array:
        """A x, for any axes before those of an image. float32 stays float32."""
        return self._apply(False, floats(x))

    def backproject(self, y: ArrayLike) -> Array:
        """The exact adjoint of `project`."""
        return self._apply(True, floats(y))

    def _apply(self, adjoint: bool, values: Array) -> Array:
        if self._handle.process != os.getpid():
            self._handle = _Handle(self.geometry, self._options)
        handle, given = self._handle, np.ascontiguousarray(values)
        batch = batch_of(given, handle.shapes[adjoint])
        result = np.empty(batch + handle.shapes[not adjoint], given.dtype)
        kind = int(adjoint), TYPES[given.dtype], c_int64(math.prod(batch))
        addresses = c_void_p(given.ctypes.data), c_void_p(result.ctypes.data)
        with handle.lock, Session({"quiet": True}, Limits) as s:
            s.call("tq_projector_apply_many", handle.pointer, *kind, *addresses)
        return result

    def _matvec(self, x: Any) -> Array:
        return self.project(floats(x).astype(float).reshape(self.image_shape)).ravel()

    def _rmatvec(self, x: Any) -> Array:
        return self.backproject(floats(x).astype(float).reshape(self.data_shape)).ravel()
