"""TomoPy's habits: angles in radians, and arrays as the camera wrote them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ._errors import InputError

MOST_TURNS = 20  # more would be degrees, which span at least 180


def translated(scan: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options, with ours in place of `theta` and `sinogram_order`."""
    ours = dict(options)
    theta, sinogram_order = ours.pop("theta", None), ours.pop("sinogram_order", None)
    if theta is not None:
        if ours.get("angles") is not None:
            raise InputError("give theta or angles, not both")
        ours["angles"] = np.degrees(np.asarray(theta, float))
        if ours["angles"].size and np.ptp(ours["angles"]) > 360 * MOST_TURNS:
            raise InputError(
                "theta is in radians, but these look like degrees; pass them as angles"
            )
    if (theta is not None or sinogram_order is not None) and np.ndim(scan) == 3:
        ours.setdefault("axes", "slice,view,detector" if sinogram_order else "view,slice,detector")
    return ours
