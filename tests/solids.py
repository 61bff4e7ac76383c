"""Raw scans of solid objects that change with height, for any beam and any motion. Each object is
a sum of ellipsoids, whose projections have a closed form."""

import numpy as np
from faults import DARK, Scan
from scipy import ndimage

FAMILIES = ["body", "foam", "grains", "tube", "fibres", "box"]


def random_solid(rng, radius, height, family):
    """Rows of (density, x, y, z, a, b, c, turn)."""

    def inside(share):
        at = share * radius * np.sqrt(rng.random()) * np.exp(2j * np.pi * rng.random())
        return at.real, at.imag, rng.uniform(-0.6, 0.6) * height

    tall, turn = 9 * radius, rng.uniform(0, 3)
    oval = (1, 0.06 * radius, 0, 0, 0.9 * radius, 0.68 * radius, 2.5 * max(radius, height), turn)
    parts = {
        "body": [oval],
        "foam": [(1, 0, 0, 0, radius, radius, tall, 0)],
        "grains": [],
        "tube": [
            (2, 0, 0, 0, radius, radius, tall, 0),
            (-2, 0, 0, 0, *[0.9 * radius] * 2, tall, 0),
        ],
        "fibres": [(0.3, *oval[1:])],
        "box": [(1, *inside(0.35)[:2], 0, 0.6 * radius, 0.12 * radius, tall, t) for t in (0, 1, 2)],
        "plate": [(2, 0, 0, 0, radius, 0.8 * radius, height / 8, turn)],
    }[family]
    for _ in range(40 if family in ("foam", "grains") else 14):
        x, y, z = inside(0.75 if family in ("foam", "grains", "tube") else 0.5)
        size = radius * (0.03 + 0.12 * rng.random() ** 2) * np.ones(3)
        size = {"fibres": size * [0.4, 0.4, 6], "plate": size * [1, 1, 0.4]}.get(family, size)
        density = {"foam": -0.6, "grains": 3, "fibres": 4}.get(family, rng.choice([-0.4, 0.6, 1.5]))
        parts.append((density, x, y, z / (8 if family == "plate" else 1), *size, 0))
    return np.array(parts) * [0.6 / radius, *[1] * 7]


def chords(parts, start, direction):
    """The line integrals along rays, which are arrays of three coordinates."""
    total, length = 0, np.sqrt(sum(d * d for d in direction))
    for density, *middle, a, b, c, turn in parts.astype("f4"):
        cos, sin = np.cos(turn), np.sin(turn)

        def own(x, y, z, a=a, b=b, c=c, cos=cos, sin=sin):
            return (x * cos + y * sin) / a, (y * cos - x * sin) / b, z / c

        p, d = own(*(s - m for s, m in zip(start, middle, strict=True))), own(*direction)
        square = sum(v * v for v in d)
        along = sum(u * v for u, v in zip(p, d, strict=True)) / square
        miss = sum((u - along * v) ** 2 for u, v in zip(p, d, strict=True))
        total = total + 2 * density * np.sqrt(np.maximum(1 - miss, 0) / square)
    return total * length


class Solid(Scan):
    """`shifts` is [view, (columns, rows)], and `source` is its distance in columns at the axis."""

    def __init__(
        self,
        seed,
        family="body",
        detectors=96,
        views=120,
        rows=16,
        arc=180,
        reach=0.8,
        photons=20000,
        offset=None,
        source=None,
        level=0.0,
        lean=0.0,
        roll=0.0,
        shifts=0.0,
    ):
        self.rng = rng = np.random.default_rng(seed)
        self.center = (detectors - 1) / 2 + (rng.uniform(-3, 3) if offset is None else offset)
        self.angles, self.photons = np.arange(views) * arc / views, photons
        self.parts = random_solid(rng, reach * detectors / 2, rows, family)
        self.heights = np.arange(rows) - (rows - 1) / 2
        moved = np.broadcast_to(shifts, (views, 2)).T[..., None, None]
        columns = np.arange(detectors) - self.center
        self.integrals = 0
        for part in (-0.25, 0.25):
            u, v = columns + part - moved[0], self.heights[:, None] + part - level - moved[1]
            turned = (u + 1j * v) * np.exp(1j * np.radians(roll))
            self.integrals += chords(self.parts, *self.rays(turned, source, np.radians(lean))) / 2
        self.gain = (1 - 0.6 * (columns / detectors) ** 2) * rng.normal(1, 0.02, (rows, detectors))
        self.flats = self.expose(np.ones((12, rows, detectors)))
        self.darks = self.expose(np.zeros((4, rows, detectors)))
        self.relight(1)

    def rays(self, pixel, source, lean):
        turn = np.exp(1j * np.radians(self.angles))[:, None, None]
        flat, z = (pixel.real - 1j * pixel.imag * np.sin(lean)) * turn, pixel.imag * np.cos(lean)
        along, rise = 1j * turn * np.cos(lean), np.sin(lean) * np.ones(1)
        if source:
            along, rise = along + flat / source, rise + z / source
        start, direction = (flat.real, flat.imag, z), (along.real, along.imag, rise)
        return [v.astype("f4") for v in start], [v.astype("f4") for v in direction]

    def expose(self, light):
        mean = self.photons * self.gain * light
        return DARK + mean + np.sqrt(mean + 9) * self.rng.standard_normal(mean.shape, "f4")

    def truth(self, size, row):
        fine = (np.arange(3 * size) + 0.5) / 3 - size / 2
        x, y, image = fine, -fine[:, None], 0
        for density, x0, y0, z0, a, b, c, turn in self.parts:
            u = (x - x0) * np.cos(turn) + (y - y0) * np.sin(turn)
            v = (y - y0) * np.cos(turn) - (x - x0) * np.sin(turn)
            image += density * (
                (u / a) ** 2 + (v / b) ** 2 < 1 - ((self.heights[row] - z0) / c) ** 2
            )
        return image.reshape(size, 3, size, 3).mean(axis=(1, 3))

    def error(self, images):
        """Relative, in the middle slice, after a blur of one pixel."""
        row = len(images) // 2
        truth = self.truth(images.shape[1], row)
        wrong, whole = (ndimage.gaussian_filter(a, 1) for a in (images[row] - truth, truth))
        return np.linalg.norm(wrong) / np.linalg.norm(whole)


def without_motion_of_object(shifts, degrees):
    """No data can show a constant, or a sideways sine."""
    angle = np.radians(degrees)
    basis = np.c_[np.ones(len(angle)), np.cos(angle), np.sin(angle)]
    sideways = shifts[:, 0] - basis @ np.linalg.lstsq(basis, shifts[:, 0], rcond=None)[0]
    return np.c_[sideways, shifts[:, 1] - shifts[:, 1].mean()]
