"""The keyword arguments. They are the command's options, with `lam` for --lambda."""

import os
from collections.abc import Callable, Iterable
from typing import Any, Literal, TypeAlias, TypedDict

from numpy.typing import ArrayLike

File: TypeAlias = "str | os.PathLike[str]"
Source: TypeAlias = "ArrayLike | File"
Precision: TypeAlias = Literal["single", "double"]


class Limits(TypedDict, total=False):
    memory: int | str
    threads: int
    device: str
    device_memory: int | str
    io: Literal["auto", "threads", "buffered"]
    eviction: Literal["farthest", "lru"]
    scratch: File
    trace: File
    force: bool
    mpi: bool
    quiet: bool
    progress: Callable[[str, float], object]  # the stage, and the fraction done
    report: dict[str, Any]  # receives what --json prints


class GridOptions(Limits, total=False):
    center: float | Literal["auto"]
    size: int
    bin: int
    views: slice


class ScanOptions(GridOptions, total=False):
    slices: slice
    values: Literal["counts", "transmission", "integrals"]
    raw: bool
    arc: float
    columns: slice
    skip_views: str | Iterable[int]
    tilt: float | Literal["auto"]
    lean: float
    shifts: Source  # for each view, how far it has moved in columns, or in columns and rows
    align: bool
    no_align: bool
    save_shifts: File
    hardening: float | Literal["auto"]
    keep_rings: bool
    rings: bool
    as_is: bool
    strict: bool
    axes: str
    flats: Source
    darks: Source
    angles: Source
    theta: ArrayLike  # TomoPy's angles, in radians
    sinogram_order: bool
    keys: str
    unit: Literal["um", "mm", "cm", "m"]
    water: float


class FactorOptions(GridOptions, total=False):
    method: str
    precision: Precision
    lam: float | Literal["auto"]
    penalty: Literal["identity", "gradient"]
    form: Literal["auto", "qr", "gram"]
    symmetry: Literal["auto", "off"]
    tile: int
    factor_tolerance: float
    smooth: float


class CenterOptions(ScanOptions, total=False):
    range: tuple[float, float] | tuple[float, float, float]  # first, end and step


class SolveOptions(ScanOptions, total=False):
    paganin: float
    energy: float
    distance: float
    pixel_pitch: float
    bits: Literal[8, 16]
    range: tuple[float, float]
    compress: bool
    region: tuple[slice, slice]  # columns, and then rows
    refine: int
    smooth: float


class ReconOptions(FactorOptions, SolveOptions, total=False):
    exact_rays: bool
    cache: File
    cache_limit: int | str
    iterations: int
    tolerance: float
    subsets: int
    relax: float
    beta: float
    delta: float
    prior: Literal["quadratic", "huber"]
    filter: Literal["ramp", "shepp-logan", "cosine", "hamming", "hann", "parzen"]
    descent: Literal["conjugate", "plain"]
    nonnegative: bool
    allow_negative: bool
    separate_slices: bool
    start: Source
    log: File
    reference: Source


class ProjectOptions(Limits, total=False):
    precision: Precision
    phantom: Literal["shepp-logan", "disc"]
    analytic: bool
    slices: int
    scale: float
    photons: float
    seed: int
    water: float
