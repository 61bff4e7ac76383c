"""tomoqr.h for ctypes, which releases the GIL during every call."""

import ctypes
import os
from ctypes import CFUNCTYPE, POINTER, c_char_p, c_double, c_int, c_int64, c_size_t, c_void_p
from itertools import count, takewhile
from pathlib import Path
from typing import Any

try:
    library = ctypes.CDLL(
        os.environ.get("TOMOQR_LIBRARY", str(Path(__file__).with_name("libtomoqr.so")))
    )
except OSError as error:
    raise ImportError(
        f"{error}. Install the system package that holds it, or build tomoqr on this machine."
    ) from error

for _name in ("tq_version", "tq_message", "tq_report", "tq_method_name"):
    getattr(library, _name).restype = c_char_p

Progress = CFUNCTYPE(c_int, c_void_p, c_char_p, c_double)
Note = CFUNCTYPE(None, c_void_p, c_char_p)
Allocate = CFUNCTYPE(c_void_p, c_void_p, c_int, c_int, POINTER(c_int64))
Range = c_int64 * 3


def struct(name: str, *groups: tuple[Any, str]) -> type[ctypes.Structure]:
    """An option struct: its size, and then groups of fields of one type."""
    fields = [(field, kind) for kind, names in groups for field in names.split()]
    return type(name, (ctypes.Structure,), {"_fields_": [("size", c_size_t), *fields]})


STRUCTS = {
    kind.__name__: kind
    for kind in [
        struct(
            "context_options",
            (c_int64, "memory"),
            (c_int, "threads overwrite mpi device device_choice device_index"),
            (c_int64, "device_memory"),
            (c_int, "io eviction"),
            (c_char_p, "scratch trace"),
            (Progress, "progress"),
            (Note, "note"),
            (c_void_p, "user"),
            (Note, "warning"),
        ),
        struct(
            "sparse_arrays",
            (c_int64, "rows columns entries"),
            (c_int, "by_columns wide_indices type"),
            (c_void_p, "starts indices values"),
        ),
        struct(
            "scan_options",
            (c_int, "raw rings exact_rays center_choice"),
            (c_double, "center"),
            (c_int64, "bin image_size"),
            (Range, "slices views"),
            (c_char_p, "axes flats darks angles keys"),
            (c_int, "unit"),
            (c_double, "water"),
            (c_int, "values as_is strict tilt_choice"),
            (c_double, "tilt arc"),
            (Range, "columns"),
            (c_char_p, "skip_views"),
            (c_double, "hardening paganin energy distance pixel_pitch"),
            (c_int64, "bits"),
            (c_double * 2, "range"),
            (c_int, "compress"),
            (c_double, "smooth lean"),
            (c_char_p, "shifts"),
            (Range * 2, "region"),
            (c_void_p, "flats_array darks_array angles_array"),
            (c_int, "align no_align"),
            (c_char_p, "save_shifts"),
            (c_int, "hardening_choice keep_rings"),
        ),
        struct("info_options", (c_void_p, "scan"), (c_char_p, "geometry")),
        struct("check_options", (c_void_p, "scan"), (c_char_p, "page")),
        struct("center_options", (c_void_p, "scan"), (c_double * 3, "range")),
        struct(
            "factor_options",
            (c_int, "precision penalty form symmetry lambda_choice"),
            (c_double, "lambda"),
            (c_int64, "tile"),
            (c_void_p, "scan"),
            (c_int, "method"),
            (c_double, "factor_tolerance"),
            (c_int, "factor_tolerance_choice"),
        ),
        struct("solve_options", (c_int64, "refine"), (c_void_p, "matrix geometry scan")),
        struct("projector_options", (c_int, "precision")),
        struct(
            "iteration_options",
            (c_int64, "iterations"),
            (c_double, "tolerance"),
            (c_int64, "subsets"),
            (c_double, "relax beta delta"),
            (c_int, "prior filter descent nonnegative"),
            (c_void_p, "start"),
            (c_char_p, "log"),
            (c_void_p, "reference"),
            (c_int, "allow_negative separate_slices"),
        ),
        struct(
            "recon_options",
            (c_int, "method"),
            (c_void_p, "scan factor solve iteration"),
            (c_char_p, "cache"),
            (c_int64, "cache_limit"),
        ),
        struct(
            "simulate_options",
            (c_void_p, "images"),
            (c_char_p, "phantom"),
            (c_void_p, "truth"),
            (c_int, "precision analytic"),
            (c_int64, "slices"),
            (c_double, "scale photons"),
            (ctypes.c_uint64, "seed"),
            (c_double, "water"),
        ),
    ]
}

# The words of each enum, from 0; a dash stands for a default that has no word.
WORDS = {
    "device": "auto cpu cuda",
    "io": "auto threads buffered",
    "eviction": "farthest lru",
    "unit": "- um mm cm m",
    "values": "- counts transmission integrals",
    "precision": "- single double",
    "penalty": "- identity gradient",
    "form": "auto qr gram",
    "symmetry": "auto off",
    "method": b" ".join(takewhile(bool, map(library.tq_method_name, count()))).decode(),
    "prior": "quadratic huber",
    "filter": "ramp shepp-logan cosine hamming hann parzen",
    "descent": "conjugate plain",
}
