"""TomoPy's habits: angles in radians, and arrays as the camera wrote them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import InputError

MOST_TURNS = 20  # more would be degrees, which span at least 180
GOLDEN_STEPS = np.outer([180, 360], [0.6180339887, 0.3819660113])


def looks_like_degrees(degrees: NDArray[np.float64]) -> bool:
    """Of theta after its conversion. A scan by the golden angle does make many turns."""
    if degrees.size < 2 or np.ptp(degrees) <= 360 * MOST_TURNS:
        return False
    return not np.isclose(abs(degrees[1] - degrees[0]), GOLDEN_STEPS, rtol=0, atol=0.01).any()


def translated(scan: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options, with ours in place of `theta` and `sinogram_order`."""
    ours = dict(options)
    theta, sinogram_order = ours.pop("theta", None), ours.pop("sinogram_order", None)
    if theta is not None:
        if ours.get("angles") is not None:
            raise InputError("give theta or angles, not both")
        ours["angles"] = np.degrees(np.asarray(theta, float))
        if looks_like_degrees(ours["angles"].ravel()):
            raise InputError(
                "theta is in radians, but these look like degrees; pass them as angles"
            )
    if (theta is not None or sinogram_order is not None) and np.ndim(scan) == 3:
        ours.setdefault("axes", "slice,view,detector" if sinogram_order else "view,slice,detector")
    return ours
