"""A helical scan of the 3-D head, from source and detector positions, in NumPy."""

import numpy as np
from scipy.ndimage import binary_erosion

from helpers import geometry

# Value, half axes, centre and turn, in half widths of the image.
HEAD = [
    (1.0, (0.69, 0.92, 0.81), (0, 0, 0), 0),
    (-0.8, (0.6624, 0.874, 0.78), (0, -0.0184, 0), 0),
    (-0.2, (0.11, 0.31, 0.22), (0.22, 0, 0), -18),
    (-0.2, (0.16, 0.41, 0.28), (-0.22, 0, 0), 18),
    (0.1, (0.21, 0.25, 0.41), (0, 0.35, -0.15), 0),
    (0.1, (0.046, 0.046, 0.05), (0, 0.1, 0.25), 0),
    (0.1, (0.046, 0.046, 0.05), (0, -0.1, 0.25), 0),
    (0.1, (0.046, 0.023, 0.05), (-0.08, -0.605, 0), 0),
    (0.1, (0.023, 0.023, 0.02), (0, -0.606, 0), 0),
    (0.1, (0.023, 0.046, 0.02), (0.06, -0.605, 0), 0),
]
HALF = 128.0  # mm


def scanner(rows=16, pitch=0.6, turns=3, z=0.0, size=64, **keys):
    """A clinical scanner with fewer, wider detectors. The scan is centred on z."""
    per_turn = 3 * size
    feed = pitch * rows * 0.6
    return {
        "beam": "helical",
        "detectors": 2 * size,
        "detector_spacing": 2.1 * HALF / size,
        "source_to_axis": 595,
        "source_to_detector": 1085.6,
        "detector_shape": "curved",
        "rows": rows,
        "row_spacing": 0.6 * 1085.6 / 595,
        "table_feed": feed,
        "count": round(turns * per_turn),
        "step": 360 / per_turn,
        "first_position": z - feed * turns / 2,
        "size": size,
        "pixel_size": 2 * HALF / size,
    } | keys


def path(keys):
    """Each view's angle in degrees, and table position."""
    turned = np.arange(keys["count"]) * keys["step"]
    return keys.get("first", 0) + turned, keys["first_position"] + keys["table_feed"] * abs(
        turned
    ) / 360


def with_path(keys, degrees, z):
    """Writes a geometry that lists its views."""
    left_out = ("table_feed", "count", "step", "first", "first_position")
    return geometry(angles=np.c_[degrees, z], **{k: keys[k] for k in keys if k not in left_out})


def in_ball(vectors, axes, degrees):
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return vectors @ np.array([[c, -s, 0], [s, c, 0], [0, 0, 1]]) / axes / HALF


def project(keys, degrees=None, z=None, spot=None):
    """Line integrals [row, view, detector]. `spot` moves the source by an angle, z and a radius."""
    degrees, z = path(keys) if degrees is None else (degrees, z)
    n, rows, far = keys["detectors"], keys["rows"], keys["source_to_detector"]
    a = np.radians(degrees)[:, None, None]
    along = np.concatenate([np.cos(a), np.sin(a), 0 * a], -1)
    inwards = np.concatenate([-np.sin(a), np.cos(a), 0 * a], -1)
    up = np.array([0, 0, 1.0])
    source = z[:, None, None] * up - keys["source_to_axis"] * inwards
    u = (np.arange(n)[:, None] - keys.get("center", (n - 1) / 2)) * keys["detector_spacing"]
    v = (np.arange(rows) - keys.get("center_row", (rows - 1) / 2)) * keys["row_spacing"]
    if keys["detector_shape"] == "curved":
        ray = far * (np.sin(u / far) * along + np.cos(u / far) * inwards)
    else:
        ray = u * along + far * inwards
    ray = ray + v[:, None, None, None] * up
    if spot is not None:
        turn, lift, out = np.transpose(spot)[:, :, None, None]
        radial = np.sin(turn) * along - np.cos(turn) * inwards
        moved = (z[:, None, None] + lift) * up + (keys["source_to_axis"] + out) * radial
        source, ray = moved, ray + source - moved
    ray /= np.linalg.norm(ray, axis=-1, keepdims=True)
    total = 0
    for value, axes, centre, turn in HEAD:
        p, d = in_ball(source - HALF * np.array(centre), axes, turn), in_ball(ray, axes, turn)
        dd, pd = (d * d).sum(-1), (p * d).sum(-1)
        total += value * 2 * np.sqrt(np.maximum(0, pd**2 - dd * ((p * p).sum(-1) - 1))) / dd
    return total


def truth(size, z):
    """Images at these positions."""
    x = (np.arange(size) - (size - 1) / 2) * 2 * HALF / size
    points = np.stack(np.broadcast_arrays(x, -x[:, None], np.reshape(z, (-1, 1, 1))), -1)
    return sum(
        value * ((in_ball(points - HALF * np.array(centre), axes, turn) ** 2).sum(-1) <= 1)
        for value, axes, centre, turn in HEAD
    )


def pixel_means(size, z):
    return truth(4 * size, z).reshape(-1, size, 4, size, 4).mean((2, 4))


def positions(report):
    helix = report["helix"]
    return helix["first_slice"] + helix["slice_spacing"] * np.arange(helix["slices"])


def worst_region(images, z):
    """The largest relative error of a uniform region's mean, over the slices."""
    errors = [
        abs(image[binary_erosion(np.isclose(true, value), iterations=2)].mean() / value - 1)
        for image, true in zip(images, truth(images.shape[-1], z), strict=True)
        for value in (0.2, 0.3)
    ]
    return np.max(errors)
