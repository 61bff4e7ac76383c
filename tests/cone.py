"""A cone-beam scan of balls, from the places of the source and the pixels, in NumPy."""

import numpy as np

SCANNER = {
    "beam": "cone",
    "detectors": 72,
    "rows": 60,
    "detector_spacing": 2,
    "source_to_axis": 150,
    "source_to_detector": 300,
    "count": 120,
    "step": 3,
    "size": 64,
    "pixel_size": 1,
    "slices": 49,
}
# Value, radius and place: x to the right, y up the image, and z with the slices.
TWO_BALLS = [(0.02, 9, (11, -7, 0)), (0.03, 5, (-13, 9, 14))]
SPECKLED = [(0.01, 24, (1, -2, 0))] + [
    (0.02, 3, tuple(place)) for place in np.random.default_rng(1).uniform(-13, 13, (40, 3))
]


def project(keys, balls, degrees=None):
    """Line integrals [row, view, detector]."""
    n, rows = keys["detectors"], keys["rows"]
    if degrees is None:
        degrees = keys.get("first", 0) + keys["step"] * np.arange(keys["count"])
    a, tilt = np.radians(degrees)[:, None, None], np.radians(keys.get("tilt", 0))
    along = np.concatenate([np.cos(a), np.sin(a), 0 * a], -1)
    inwards = np.concatenate([-np.sin(a), np.cos(a), 0 * a], -1)
    column = np.arange(n)[:, None] - keys.get("center", (n - 1) / 2)
    row = np.arange(rows)[:, None, None, None] - keys.get("center_row", (rows - 1) / 2)
    u = (column * np.cos(tilt) - row * np.sin(tilt)) * keys["detector_spacing"]
    v = (row * np.cos(tilt) + column * np.sin(tilt)) * keys.get(
        "row_spacing", keys["detector_spacing"]
    )
    ray = u * along + keys["source_to_detector"] * inwards + v * np.array([0, 0, 1])
    ray /= np.linalg.norm(ray, axis=-1, keepdims=True)
    total = 0
    for value, radius, place in balls:
        to_ball = np.array(place) + keys["source_to_axis"] * inwards
        miss = (to_ball**2).sum(-1) - (to_ball * ray).sum(-1) ** 2
        total += 2 * value * np.sqrt(np.maximum(0, radius**2 - miss))
    return total.astype("f4")


def places(shape, voxel=1):
    z, y, x = np.meshgrid(*(voxel * (np.arange(n) - (n - 1) / 2) for n in shape), indexing="ij")
    return np.stack([x, -y, z], -1)


def truth(shape, balls, voxel=1):
    points = places(shape, voxel)
    return sum(
        v * np.clip(0.5 + (r - np.linalg.norm(points - p, axis=-1)) / voxel, 0, 1)
        for v, r, p in balls
    )
