"""Factoring, solving, reconstructing and projecting.

An input is an array or a path. Without `out` the result is a new array; with it, it goes into
that array or file, and `out` is returned."""

from __future__ import annotations

import math
import os
import tempfile
import warnings
import weakref
from collections.abc import Mapping
from ctypes import byref, c_int64, c_void_p
from typing import TYPE_CHECKING, Any, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from ._errors import InputError, ScanWarning
from ._fields import text
from ._geometry import Geometry
from ._library import library
from ._operator import Projector, batch_of
from ._options import (
    CenterOptions,
    FactorOptions,
    File,
    Limits,
    ProjectOptions,
    ReconOptions,
    ScanOptions,
    SolveOptions,
    Source,
)
from ._session import Array, Session, floats
from ._tomopy import translated

if TYPE_CHECKING:
    from typing_extensions import Unpack

Out = TypeVar("Out", bound="Array | File")


def _problem(s: Session, source: Any) -> tuple[Any, Any]:
    """The library's two arguments: a geometry and a matrix."""
    if isinstance(source, Geometry):
        return source._handle, None
    return None, None if source is None else s.input(source)


class _OpenFactor:
    """The library's handle, which lasts as long as any call still uses it."""

    def __init__(self, s: Session, path: str) -> None:
        self.handle = s.make("tq_factor_open", text(path))
        weakref.finalize(self, library.tq_factor_free, self.handle).atexit = False


class Factor:
    """A finished factor on the disk. `info` holds what `tomoqr info --json` says of it.

    A harmonic factor stays in memory from one `solve` to the next, if `memory` has room for it."""

    _open: _OpenFactor | None = None
    _projector: Projector | None = None

    def __init__(self, path: str, info: dict[str, Any]) -> None:
        self.path, self.info = path, info

    @classmethod
    def open(cls, path: File, **options: Unpack[Limits]) -> Factor:
        with Session(options, Limits) as s:
            library.tq_factor_free(s.make("tq_factor_open", text(path)))
            return cls(os.path.abspath(path), s.call("tq_info", text(path), None))

    def close(self) -> None:
        """Frees its memory. Another `solve` reads it again."""
        self._open = self._projector = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_open": None, "_projector": None}

    def __repr__(self) -> str:
        return f"Factor.open({self.path!r})"

    @overload
    def solve(
        self, b: Source, source: Any = None, *, out: None = None, **options: Unpack[SolveOptions]
    ) -> Array: ...
    @overload
    def solve(
        self, b: Source, source: Any = None, *, out: Out, **options: Unpack[SolveOptions]
    ) -> Out: ...
    def solve(self, b: Source, source: Any = None, *, out: Any = None, **options: Any) -> Any:
        """Solves sinograms [slice, view, detector], or for a matrix the columns of b.

        `source` is the Geometry of a helical scan, or the dense matrix that `refine` needs."""
        with Session(translated(b, options), SolveOptions) as s:
            opened = self._open = self._open or _OpenFactor(s, self.path)
            geometry, matrix = _problem(s, source)
            scan = s.struct("scan_options")
            how = s.struct("solve_options", matrix=matrix, geometry=geometry, scan=scan)
            s.call("tq_solve", opened.handle, s.input(b), s.output(out), byref(how))
            return s.result

    @property
    def projector(self) -> Projector:
        """That of the factor's scanner, on pixels."""
        if self._projector is None:
            with tempfile.TemporaryDirectory() as folder, Session({"quiet": True}, Limits) as s:
                name = f"{folder}/scanner.ini"
                s.call(
                    "tq_info", text(self.path), byref(s.struct("info_options", geometry=text(name)))
                )
                geometry = Geometry.load(name)
            self._projector = Projector(geometry, quiet=True)
        return self._projector

    def apply(self, b: ArrayLike, **options: Unpack[Limits]) -> Array:
        """The solve as a linear map. It takes line integrals as they are, with any axes before
        those of a sinogram, and does not judge them."""
        geometry, given = self._scanner(), floats(b)
        batch = batch_of(given, (geometry["count"], geometry["detectors"]))
        stack = given.reshape(-1, *given.shape[-2:])
        plain: Any = {"quiet": True, **options, "as_is": True, "values": "integrals"}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ScanWarning)
            images: Array = self.solve(stack, axes="slice,view,detector", **plain)
        return images.reshape(batch + images.shape[-2:])

    def adjoint(self, x: ArrayLike, **options: Unpack[Limits]) -> Array:
        """The adjoint of `apply`, for a pixel factor: from images to sinograms."""
        geometry, given = self._scanner(), floats(x)
        batch = batch_of(given, (geometry["size"], geometry["size"]))
        images = np.ascontiguousarray(given, float)
        result = np.empty((*batch, geometry["count"], geometry["detectors"]))
        addresses = c_void_p(images.ctypes.data), c_void_p(result.ctypes.data)
        with Session({"quiet": True, **options}, Limits) as s:
            opened = self._open = self._open or _OpenFactor(s, self.path)
            s.call("tq_solve_adjoint", opened.handle, c_int64(math.prod(batch)), *addresses)
        return result.astype(given.dtype, copy=False)

    def solve_near(self, b: ArrayLike, near: ArrayLike, **options: Unpack[Limits]) -> Array:
        """Minimises |A x - b|² + (λσ)² |L (x - near)|², the data step of plug-and-play methods."""
        start = floats(near)
        return start + self.apply(floats(b) - self.projector.project(start), **options)

    def _scanner(self) -> dict[str, Any]:
        geometry: dict[str, Any] | None = self.info.get("geometry")
        if not geometry:
            raise InputError(f"{self.path} is the factor of a matrix; this takes a scanner's")
        return geometry


def plan(source: Any, **options: Unpack[FactorOptions]) -> dict[str, Any]:
    """The flops, disk, memory and time of a factor, before any work."""
    with Session(options, FactorOptions) as s:
        how = s.struct("factor_options", scan=s.struct("scan_options"))
        return s.call("tq_plan", *_problem(s, source), byref(how))


def factor(source: Any, path: File, **options: Unpack[FactorOptions]) -> Factor:
    """Factors a Geometry, or a dense or sparse matrix, into the directory `path`. It resumes."""
    with Session(options, FactorOptions) as s:
        how = s.struct("factor_options", scan=s.struct("scan_options"))
        s.call("tq_factor_create", *_problem(s, source), text(path), byref(how))
    limits: Any = {name: value for name, value in options.items() if name in ("memory", "scratch")}
    return Factor.open(path, **limits)


def _scanner(geometry: Geometry | None) -> Any:
    if not isinstance(geometry, Geometry | None):
        raise TypeError("geometry must be a Geometry; Geometry.load() reads a file")
    return geometry._handle if geometry else None


def check(
    scan: Source,
    geometry: Geometry | None = None,
    *,
    out: File | None = None,
    **options: Unpack[ScanOptions],
) -> dict[str, Any]:
    """The report of `tomoqr check`, whose "findings" say what is wrong with a scan.

    `out` names a web page to write, with a first look at the slices."""
    with Session(translated(scan, options), ScanOptions) as s:
        page = None if out is None else text(out)
        how = s.struct("check_options", scan=s.struct("scan_options"), page=page)
        return s.call("tq_check", _scanner(geometry), s.input(scan), byref(how))


def find_center(
    scan: Source, geometry: Geometry | None = None, **options: Unpack[ScanOptions]
) -> float:
    """The column of the axis, from 0 and before binning, as `reconstruct` would find it."""
    options["center"] = "auto"
    return float(check(scan, geometry, **options)["center"])


def center(
    scan: Source,
    geometry: Geometry | None = None,
    *,
    out: Array | File | None = None,
    **options: Unpack[CenterOptions],
) -> dict[str, Any]:
    """The report of `tomoqr center`: the "centers" tried, their "scores" and the "sharpest".

    Its "images" hold the middle slice about each centre, or `out` if they went there."""
    with Session(translated(scan, options), CenterOptions) as s:
        how = s.struct("center_options", scan=s.struct("scan_options", range=(0, 0)))
        report = s.call(
            "tq_center_sweep", _scanner(geometry), s.input(scan), s.output(out), byref(how)
        )
        return report | {"images": s.result}


def _recon(source: Any, data: Source, out: Any, options: Mapping[str, Any]) -> Any:
    with Session(translated(data, options), ReconOptions) as s:
        parts = {
            name: s.struct(f"{name}_options") for name in ("scan", "factor", "solve", "iteration")
        }
        how = s.struct("recon_options", **parts)
        s.call("tq_recon", *_problem(s, source), s.input(data), s.output(out), byref(how))
        return s.result


@overload
def reconstruct(
    scan: Source,
    geometry: Geometry | None = None,
    *,
    out: None = None,
    **options: Unpack[ReconOptions],
) -> Array: ...
@overload
def reconstruct(
    scan: Source, geometry: Geometry | None = None, *, out: Out, **options: Unpack[ReconOptions]
) -> Out: ...
def reconstruct(
    scan: Source, geometry: Geometry | None = None, *, out: Any = None, **options: Any
) -> Any:
    """From a scan file, or sinograms [slice, view, detector], to images, as `tomoqr recon` does.

    With `theta`, the arrays are TomoPy's: [view, row, column], and angles in radians."""
    _scanner(geometry)
    return _recon(geometry, scan, out, options)


@overload
def lstsq(a: Any, b: Source, *, out: None = None, **options: Unpack[ReconOptions]) -> Array: ...
@overload
def lstsq(a: Any, b: Source, *, out: Out, **options: Unpack[ReconOptions]) -> Out: ...
def lstsq(a: Any, b: Source, *, out: Any = None, **options: Any) -> Any:
    """Minimises |a x - b| for a dense, memory-mapped or SciPy sparse matrix, or one in a file.

    The method is QR unless another is named, and its factor is kept only if a `cache` is."""
    passing = {} if "cache" in options else {"cache_limit": 0}
    return _recon(a, b, out, {"method": "direct"} | passing | options)


@overload
def project(
    images: Source | None,
    geometry: Geometry,
    *,
    out: None = None,
    **options: Unpack[ProjectOptions],
) -> Array: ...
@overload
def project(
    images: Source | None, geometry: Geometry, *, out: Out, **options: Unpack[ProjectOptions]
) -> Out: ...
def project(images: Source | None, geometry: Geometry, *, out: Any = None, **options: Any) -> Any:
    """The sinograms of images [slice, row, column], or with None of a phantom."""
    with Session(options, ProjectOptions) as s:
        how = s.struct("simulate_options", images=None if images is None else s.input(images))
        s.call("tq_simulate", geometry._handle, s.output(out), byref(how))
        return s.result
