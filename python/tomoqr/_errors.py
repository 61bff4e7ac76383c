"""The library's failures as exceptions."""

import numpy as np


class Error(Exception):
    """The base of them all. The message names the cause and the way out."""


class InputError(Error, ValueError):
    """An option, a file or an array makes no sense."""


class RankError(Error, np.linalg.LinAlgError):
    """The problem has no unique solution at this precision."""


class ResourceError(Error, OSError):
    """There is too little memory or disk, or the system refused a file."""


class CorruptError(Error):
    """A factor is damaged."""


class DeviceError(Error):
    """The GPU is missing, or has failed."""


class ScanWarning(UserWarning):
    """A fault of the scan that was not corrected. The message names the way out."""


# By tq_status.
ERRORS: dict[int, type[Error]] = {
    1: InputError,
    2: InputError,
    3: RankError,
    4: ResourceError,
    5: ResourceError,
    6: ResourceError,
    7: CorruptError,
    10: DeviceError,
}
