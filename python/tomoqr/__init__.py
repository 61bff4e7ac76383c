"""CT reconstruction and least squares by out-of-core factorisation."""

from ._errors import (
    CorruptError,
    DeviceError,
    Error,
    InputError,
    RankError,
    ResourceError,
    ScanWarning,
)
from ._geometry import Geometry
from ._jobs import Factor, center, check, factor, find_center, lstsq, plan, project, reconstruct
from ._library import library as _library
from ._operator import Projector

__version__: str = _library.tq_version().decode()
__all__ = [
    "CorruptError",
    "DeviceError",
    "Error",
    "Factor",
    "Geometry",
    "InputError",
    "Projector",
    "RankError",
    "ResourceError",
    "ScanWarning",
    "center",
    "check",
    "factor",
    "find_center",
    "lstsq",
    "plan",
    "project",
    "reconstruct",
]
