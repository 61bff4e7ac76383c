"""One call of the library: its context, options, arrays, progress and Ctrl-C."""

import ctypes
import json
import signal
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from ctypes import addressof, byref, c_int64, c_void_p
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import ERRORS, Error, InputError, ScanWarning
from ._fields import RENAMED, fields_for, text
from ._library import STRUCTS, Allocate, Note, Progress, library
from ._messages import for_python

Array = NDArray[np.floating[Any]]
TYPES = {np.dtype(np.float32): 1, np.dtype(np.float64): 2}  # tq_type
SAVED = {"flats": "npy", "darks": "npy", "angles": "npy", "shifts": "txt"}


def is_path(value: object) -> bool:
    return isinstance(value, str | PathLike)


def floats(values: Any) -> Array:
    """The array itself if it is float32 or float64, in whatever order."""
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise InputError(f"an array of {array.dtype} is not real; give real numbers")
    if array.dtype in TYPES and array.flags.aligned:
        return array
    return array.astype(np.float32 if np.can_cast(array.dtype, np.float32) else np.float64)


class Meter:
    """Says on standard error how far long work has come."""

    def __init__(self) -> None:
        self.stage, self.began, self.shown, self.first = "", 0.0, 0.0, 0.0

    def __call__(self, stage: str, fraction: float) -> None:
        now = time.monotonic()
        if stage != self.stage:
            self.stage, self.began, self.shown, self.first = stage, now, now, fraction
        elapsed = now - self.began
        if now - self.shown > min(60, max(2, elapsed / 2)):
            self.shown = now
            fraction = min(fraction, 0.99)
            done = fraction - self.first
            is_under_way = done >= 0.03 or (done > 0 and elapsed > 30)
            left = f", about {elapsed * (1 - fraction) / done:.0f} s left" if is_under_way else ""
            print(f"{stage}: {fraction:.0%}{left}", file=sys.stderr, flush=True)


class Session(ExitStack):
    """Frees what it made when it ends. `allowed` is the TypedDict of the caller's keywords."""

    def __init__(self, options: Mapping[str, Any], allowed: Any) -> None:
        super().__init__()
        for name in options.keys() - allowed.__annotations__.keys():
            raise TypeError(f"unexpected keyword argument {name!r}")
        self.options = {RENAMED.get(k, k): v for k, v in options.items() if v is not None}
        self.context = c_void_p()
        self.kept: list[Any] = []  # what the library has pointers into
        self.inputs: list[Array] = []
        self.result: Any = None
        self.warnings: list[str] = []
        self.raised: BaseException | None = None
        self.meter = options.get("progress") or (None if options.get("quiet") else Meter())

    def __enter__(self) -> "Session":
        limits = self.struct(
            "context_options",
            progress=Progress(self.tick),
            note=Note(self.note),
            warning=Note(self.hold_warning),
        )
        status = library.tq_context_create(byref(limits), byref(self.context))
        self.callback(library.tq_context_free, self.context)
        if status:
            with self.pop_all():
                self.check(status)
        return self

    def tick(self, _: object, stage: bytes, fraction: float) -> bool:
        try:
            if self.meter and not self.raised:
                self.meter(stage.decode(), fraction)
        except BaseException as error:  # it cannot pass through C
            self.raised = error
        return self.raised is not None

    def note(self, _: object, message: bytes) -> None:
        if not self.options.get("quiet"):
            print("note:", for_python(message), file=sys.stderr, flush=True)

    def hold_warning(self, _: object, message: bytes) -> None:
        """A filter may turn a warning into an exception, which cannot pass through C."""
        self.warnings.append(for_python(message))

    def issue_warnings(self) -> None:
        """They point at the first caller outside this package."""
        frame, level = sys._getframe(), 1
        while frame.f_back and frame.f_globals.get("__package__") == __package__:
            frame, level = frame.f_back, level + 1
        while self.warnings:
            warnings.warn(self.warnings.pop(0), ScanWarning, stacklevel=level)

    @contextmanager
    def deferred_interrupt(self) -> Iterator[None]:
        """KeyboardInterrupt would arise at the start of a callback, where ctypes loses it."""
        handler = signal.getsignal(signal.SIGINT)
        if not callable(handler) or threading.current_thread() is not threading.main_thread():
            yield
            return

        def defer(*arguments: Any) -> None:
            try:
                handler(*arguments)
            except BaseException as error:
                self.raised = error

        signal.signal(signal.SIGINT, defer)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, handler)

    def check(self, status: int) -> None:
        if self.raised:
            raise self.raised
        if status:
            message = for_python(library.tq_message(self.context))
            raise ERRORS.get(status, Error)(message)

    def call(self, function: str, *arguments: Any) -> dict[str, Any]:
        with self.deferred_interrupt():
            status = getattr(library, function)(self.context, *arguments)
        report: dict[str, Any] = json.loads(library.tq_report(self.context))
        self.options.get("report", {}).update(report)
        self.issue_warnings()
        self.check(status)
        return report

    def make(self, function: str, *arguments: Any) -> c_void_p:
        """Calls a function whose last argument receives a handle."""
        handle = c_void_p()
        self.call(function, *arguments, byref(handle))
        return handle

    def struct(self, kind: str, **fixed: Any) -> ctypes.Structure:
        """Fills an option struct from the keywords that are its fields, and from `fixed`."""
        layout = STRUCTS[kind]
        values: dict[str, Any] = {"size": ctypes.sizeof(layout)}
        for name, field_type, *_ in layout._fields_[1:]:
            if name not in self.options or name in fixed:
                continue
            value = self.options[name]
            if field_type is c_void_p:
                values[name] = self.input(value)
            else:
                named = self.saved(name, value) if name in SAVED else value
                values |= fields_for(name, field_type, named)
        for name, value in fixed.items():
            values[name] = addressof(value) if isinstance(value, ctypes.Structure) else value
        self.kept.append(layout(**values))
        made: ctypes.Structure = self.kept[-1]
        return made

    def saved(self, keyword: str, values: Any) -> Any:
        """The library takes these small arrays from files."""
        if is_path(values):
            return values
        name = self.enter_context(tempfile.TemporaryDirectory()) + f"/{keyword}.{SAVED[keyword]}"
        if name.endswith("txt"):
            np.savetxt(name, values)
        else:
            np.save(name, values)
        return name

    def data(self, function: str, *arguments: Any) -> c_void_p:
        handle = self.make(function, *arguments)
        self.callback(library.tq_data_free, handle)
        return handle

    def borrow(self, array: Array) -> c_void_p:
        numbers = c_int64 * array.ndim
        strides = numbers(*(stride // array.itemsize for stride in array.strides))
        address, shape = c_void_p(array.ctypes.data), numbers(*array.shape)
        return self.data("tq_data_memory", address, TYPES[array.dtype], array.ndim, shape, strides)

    def input(self, values: Any) -> c_void_p:
        if is_path(values):
            return self.data("tq_data_file", text(values))
        if hasattr(values, "tocsr"):
            return self.sparse(values if values.format == "csc" else values.tocsr())
        self.inputs.append(floats(values))
        return self.borrow(self.inputs[-1])

    def sparse(self, a: Any) -> c_void_p:
        index = np.result_type(a.indptr, a.indices, np.int32)
        starts, indices = (np.ascontiguousarray(v, index) for v in (a.indptr, a.indices))
        values = np.ascontiguousarray(floats(a.data))
        self.kept += [starts, indices, values]
        arrays = self.struct(
            "sparse_arrays",
            rows=a.shape[0],
            columns=a.shape[1],
            entries=min(len(indices), len(values)),
            by_columns=a.format == "csc",
            wide_indices=index == np.int64,
            type=TYPES[values.dtype],
            starts=starts.ctypes.data,
            indices=indices.ctypes.data,
            values=values.ctypes.data,
        )
        return self.data("tq_data_sparse", byref(arrays))

    def allocate(self, _: object, kind: int, axes: int, shape: Any) -> int | None:
        try:
            self.result = np.empty(shape[:axes], list(TYPES)[kind - 1])
        except MemoryError:
            return None
        return int(self.result.ctypes.data)

    def output(self, out: Any) -> c_void_p:
        """Comes after the inputs. What the job writes will be in `result`."""
        self.result = out
        if out is None:
            self.kept.append(Allocate(self.allocate))
            return self.data("tq_data_result", self.kept[-1], None)
        if is_path(out):
            return self.data("tq_data_file", text(out))
        if not (isinstance(out, np.ndarray) and out.dtype in TYPES and out.flags.behaved):
            raise InputError("out must be a path, or a writable array of float32 or float64")
        if any(np.may_share_memory(out, given) for given in self.inputs):
            raise InputError("out overlaps an input; give it memory of its own")
        return self.borrow(out)
