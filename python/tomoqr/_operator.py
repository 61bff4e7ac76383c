"""A geometry's matrix for SciPy's solvers."""

from __future__ import annotations

import math
import threading
import weakref
from ctypes import byref, c_void_p
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ._geometry import Geometry
from ._library import library
from ._options import Limits, Precision
from ._session import Array, Session, floats

if TYPE_CHECKING:
    from typing_extensions import Unpack


class ProjectorOptions(Limits, total=False):
    precision: Precision


class Projector(LinearOperator):  # type: ignore[misc]
    """Maps a flattened image to its flattened sinogram. The matrix is traced once and then kept,
    within `memory` and otherwise in a scratch file."""

    def __init__(self, geometry: Geometry, **options: Unpack[ProjectorOptions]) -> None:
        shape = math.prod(geometry.sinogram_shape), math.prod(geometry.image_shape)
        super().__init__(np.dtype(np.float64), shape)
        with Session(options, ProjectorOptions) as s:
            how = s.struct("projector_options")
            self._handle = s.make("tq_projector_create", geometry._handle, byref(how))
        self._lock = threading.Lock()
        weakref.finalize(self, library.tq_projector_free, self._handle)

    def _apply(self, adjoint: int, vector: Any) -> Array:
        given, result = np.ascontiguousarray(floats(vector), float), np.empty(self.shape[adjoint])
        addresses = c_void_p(given.ctypes.data), c_void_p(result.ctypes.data)
        with self._lock, Session({}, Limits) as s:
            s.call("tq_projector_apply", self._handle, adjoint, *addresses)
        return result

    def _matvec(self, x: Any) -> Array:
        return self._apply(0, x)

    def _rmatvec(self, x: Any) -> Array:
        return self._apply(1, x)
