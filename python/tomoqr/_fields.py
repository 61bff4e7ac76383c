"""Turns keyword arguments into the fields of option structs."""

import operator
import os
import re
from ctypes import c_char_p, c_double
from typing import Any

from ._errors import InputError
from ._library import WORDS, Range

RENAMED = {"lam": "lambda", "size": "image_size", "force": "overwrite"}
GIVEN, FROM_DATA = 1, 2  # tq_choice


def text(value: Any) -> bytes:
    encoded = os.fsencode(value)
    if b"\0" in encoded:
        raise InputError(f"{value!r} holds a null character; remove it")
    return encoded


def byte_count(name: str, value: int | str) -> int:
    match = re.fullmatch(r"(?i)(\d+\.?\d*) ?(?:([kmgt])i?)?b?", str(value))
    if not match:
        raise InputError(f"{name} expects a size such as '512M', not {value!r}")
    return int(float(match[1]) * 1024 ** " kmgt".index((match[2] or " ").lower()))


def word(name: str, value: str) -> int:
    words = WORDS[name].split()
    if value == "-" or value not in words:
        raise InputError(f"{name} expects one of {WORDS[name].lstrip('- ')}, not {value!r}")
    return words.index(value)


def as_range(name: str, value: Any) -> Any:
    if not isinstance(value, slice) or 0 in (value.stop, value.step):
        raise InputError(f"{name} expects a slice that is not empty, not {value!r}")
    return Range(value.start or 0, value.stop or 0, value.step or 0)


def fields_for(name: str, kind: Any, value: Any) -> dict[str, Any]:
    """One argument may set a choice beside its own field."""
    if name in ("lambda", "center", "tilt", "factor_tolerance", "hardening"):
        return (
            {f"{name}_choice": FROM_DATA}
            if value == "auto"
            else {f"{name}_choice": GIVEN, name: float(value)}
        )
    if name == "device" and re.fullmatch(r"cuda:\d{1,4}", value):
        return {name: word(name, "cuda"), "device_choice": GIVEN, "device_index": int(value[5:])}
    if name in WORDS:
        return {name: word(name, value)}
    if name.endswith(("memory", "limit")):
        return {name: byte_count(name, value) or -1}  # the library's 0 is its default
    if name == "range":
        if not 2 <= len(value) <= kind._length_:
            raise InputError(f"range expects up to {kind._length_} rising numbers, not {value!r}")
        return {name: kind(*map(float, value))}
    if kind is Range:
        return {name: as_range(name, value)}
    if name == "region":
        if not isinstance(value, tuple | list) or len(value) != 2:
            raise InputError(f"region expects a slice of columns and one of rows, not {value!r}")
        return {name: kind(*(as_range(name, part) for part in value))}
    if name == "skip_views" and not isinstance(value, str):
        return {name: text(",".join(str(operator.index(view)) for view in value))}
    if kind is c_char_p:
        return {name: text(value)}
    return {name: float(value) if kind is c_double else operator.index(value)}
