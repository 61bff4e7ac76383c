"""An independent answer for the harmonic factor: its model as one dense least-squares problem,
without blocks, transforms or recurrences. And scans of a phantom in closed form."""

import numpy as np
from scipy.interpolate import BSpline

import oracles
from helpers import geometry

CUBIC = BSpline.basis_element(np.arange(-2.0, 3), extrapolate=False)
TRACE = 1e-4


def splines(r, rings, order, derivative=0):
    """[point, ring], with what lies across the axis folded back."""
    centres = np.arange(rings) + 0.5
    near, far = (np.nan_to_num(CUBIC(side * r[:, None] - centres, derivative)) for side in (1, -1))
    return near + (-1) ** (order + derivative) * far


def first_ring(order):
    return max(0, int(np.ceil(order / np.pi - 1.5)))


def waves(order, phi):
    """The real basis in the angle, with a mean square of 1."""
    return (
        [np.ones_like(phi)] if order == 0 else [2**0.5 * f(order * phi) for f in (np.cos, np.sin)]
    )


def values(model, x, y):
    """Every basis function at the points, as columns."""
    r, phi = np.hypot(x, y).ravel(), np.arctan2(y, x).ravel()
    radial = [splines(r, model["rings"], parity) for parity in (0, 1)]
    return np.hstack(
        [
            radial[m % 2][:, first_ring(m) :] * wave[:, None]
            for m in range(model["top_order"] + 1)
            for wave in waves(m, phi)
        ]
    )


def penalty(model, gradient):
    nodes, weights = np.polynomial.legendre.leggauss(4)
    knots = np.r_[0, np.arange(model["rings"] + 2) + 0.5]
    r = (knots[:-1, None] + np.diff(knots)[:, None] * (nodes + 1) / 2).ravel()
    area = np.pi * r * (np.diff(knots)[:, None] * weights).ravel()
    for m in range(model["top_order"] + 1):
        b, slope = (splines(r, model["rings"], m, d)[:, first_ring(m) :] for d in (0, 1))
        mass = area * (m * m / r**2 + TRACE if gradient else 1)
        yield from [(b.T * mass) @ b + gradient * (slope.T * area) @ slope] * (1 + (m > 0))


def matrix(model, point, direction, step=0.1):
    """Integrates the basis along lines by the midpoint rule."""
    reach = model["rings"] + 2
    t = np.arange(-reach, reach, step) + step / 2
    nearest = point - (point * direction).sum(-1, keepdims=True) * direction
    rows = zip(nearest.reshape(-1, 2), direction.reshape(-1, 2), strict=True)
    return np.array([step * values(model, *(p + t[:, None] * d).T).sum(0) for p, d in rows])


SHAPES = [
    (1, 0.8, 0.66, 0.03, -0.05, 25),
    (-0.6, 0.3, 0.16, -0.25, 0.15, 70),
    (0.5, 0.14, 0.14, 0.35, -0.2, 0),
]


def phantom(size, radius=None):
    radius = radius or size / 2
    return sum(
        value * oracles.ellipse_image(size, 1, *np.multiply(shape, radius), turn, samples=4)
        for value, *shape, turn in SHAPES
    )


def scan(angles, size, radius=None, name="g.ini", **keys):
    """Writes the geometry, with pixels of 1, and returns its sinogram. Bins average four lines."""
    keys = {"detectors": size} | keys
    geometry(name, angles=angles, size=size, pixel_size=1, **keys)
    n, radius = keys["detectors"], radius or size / 2
    bins = (np.arange(4 * n) + 0.5) / 4 - 0.5 - keys.get("center", (n - 1) / 2)
    fan = (keys["source_to_axis"], keys["source_to_detector"]) if "beam" in keys else None
    lines = oracles.rays(
        angles, bins * keys.get("detector_spacing", 1), fan, "detector_shape" in keys
    )
    chords = sum(
        value * oracles.ellipse_chords(*lines, *np.multiply(shape, radius), turn)
        for value, *shape, turn in SHAPES
    )
    return chords.reshape(len(angles), n, 4).mean(2).astype(np.float32)
