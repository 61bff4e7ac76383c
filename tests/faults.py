"""Simulated raw scans of random objects, and the faults that real ones have."""

from pathlib import Path

import h5py
import numpy as np
import tifffile

DARK = 100


def random_object(rng, radius, kind="body"):
    """Ellipses as (density, x, y, a, b, turn) that reach `radius` from the axis."""
    shift = 0 if kind in ("full", "tube") else rng.uniform(0, 0.12)
    x, y = radius * shift * np.array([np.cos(turn := rng.uniform(0, 7)), np.sin(turn)])
    a = radius * (1 - shift)
    b = a if kind in ("full", "tube") else a * rng.uniform(0.65, 0.95)
    shapes = [] if kind == "grains" else [(1, x, y, a, b, rng.uniform(0, 3))]
    if kind == "wires":
        turns = rng.uniform(0, 7, 4)
        shapes += [(radius, 0.6 * b * np.cos(t), 0.6 * b * np.sin(t), 1.2, 1.2, 0) for t in turns]
    if kind == "cracks":  # parallel, and each a column thick
        turn = rng.uniform(0, 3)
        for away in np.linspace(-0.55, 0.55, 7) * b:
            place = x - away * np.sin(turn), y + away * np.cos(turn)
            shapes.append((-1, *place, 0.75 * np.sqrt(b**2 - away**2), rng.uniform(0.5, 0.9), turn))
        return [(density * 0.6 / radius, *rest) for density, *rest in shapes]
    if kind == "tube":
        shapes += [(-0.8, 0, 0, 0.9 * a, 0.9 * a, 0), (1, 0, 0, 0.08 * a, 0.08 * a, 0)]
    for _ in range(30 if kind == "grains" else 7):
        far, turn = b * rng.uniform(0.15, 0.7), rng.uniform(0, 7)
        density = rng.uniform(2, 5) if kind == "grains" else rng.choice([-0.2, 0.5, 1, 1.5])
        sides = b * rng.uniform(0.03, 0.1 if kind == "grains" else 0.2, 2)
        shapes.append((density, x + far * np.cos(turn), y + far * np.sin(turn), *sides, 2 * turn))
    return [(density * 0.6 / radius, *rest) for density, *rest in shapes]


def line_integrals(shapes, degrees, offsets):
    """[view, detector], each the mean of four rays."""
    angle = np.radians(degrees)[:, None, None]
    s = offsets[:, None] + (np.arange(4) - 1.5) / 4
    total = 0
    for density, x, y, a, b, turn in shapes:
        width = (a * np.cos(angle - turn)) ** 2 + (b * np.sin(angle - turn)) ** 2
        away = s - x * np.cos(angle) - y * np.sin(angle)
        total += 2 * density * a * b * np.sqrt(np.maximum(width - away**2, 0)) / width
    return total.mean(axis=2)


class Scan:
    """Counts [view, row, detector], with flats and darks. With `tilt`, the whole camera is turned,
    and the object grows along the axis."""

    def __init__(
        self,
        seed,
        detectors=128,
        views=150,
        rows=3,
        arc=180,
        center=None,
        reach=0.8,
        photons=20000,
        kind="body",
        tilt=0,
        angles=None,
    ):
        self.rng = rng = np.random.default_rng(seed)
        self.center = (detectors - 1) / 2 + rng.uniform(-3, 3) if center is None else center
        self.angles = np.arange(views) * arc / views if angles is None else angles
        self.shapes = random_object(rng, reach * detectors / 2, kind)
        self.photons = photons
        k, z = np.arange(detectors) - self.center, np.arange(rows) - (rows - 1) / 2
        sin, cos = np.sin(np.radians(tilt)), np.cos(np.radians(tilt))
        self.layers = lambda height: 1 + 0.3 * np.sin(height / 2.5) * (tilt != 0)
        self.heights = z
        self.integrals = np.stack(
            [
                line_integrals(self.shapes, self.angles, k * cos - h * sin)
                * self.layers(h * cos + k * sin)
                for h in z
            ],
            axis=1,
        )
        self.gain = (1 - 0.15 * (2 * k / detectors) ** 2) * rng.normal(1, 0.02, (rows, detectors))
        self.flats = self.expose(np.ones((8, rows, detectors)))
        self.darks = self.expose(np.zeros((8, rows, detectors)))
        self.relight(1)

    def expose(self, light):
        counts = self.rng.poisson(self.photons * self.gain * light)
        return counts + self.rng.normal(DARK, 3, counts.shape)

    def relight(self, beam):
        """The beam's strength is a number, or has the shape of the views or of the counts."""
        beam = np.reshape(beam, (-1, 1, 1)) if np.ndim(beam) < 2 else beam
        self.counts = self.expose(beam * np.exp(-self.integrals))
        return self

    def truth(self, size, row=1):
        fine = (np.arange(3 * size) + 0.5) / 3 - size / 2
        x, y = np.meshgrid(fine, -fine)
        image = np.zeros_like(x)
        for density, x0, y0, a, b, turn in self.shapes:
            u = (x - x0) * np.cos(turn) + (y - y0) * np.sin(turn)
            v = (y - y0) * np.cos(turn) - (x - x0) * np.sin(turn)
            image += density * ((u / a) ** 2 + (v / b) ** 2 < 1)
        return image.reshape(size, 3, size, 3).mean(axis=(1, 3)) * self.layers(self.heights[row])

    def error(self, images, row=1, within=0.95):
        """Relative, inside a share of the image's radius."""
        image = images[row] if images.ndim == 3 else images
        size = len(image)
        inside = np.hypot(*(np.indices(image.shape) - (size - 1) / 2)) < within * size / 2
        truth = self.truth(size, row)[inside]
        return np.linalg.norm(image[inside] - truth) / np.linalg.norm(truth)

    def save(self, name="scan.h5", with_angles=True, **storage):
        """As Data Exchange."""
        with h5py.File(name, "w") as file:
            file.create_dataset("exchange/data", data=as_camera(self.counts), **storage)
            file["exchange/data_white"] = as_camera(self.flats)
            file["exchange/data_dark"] = as_camera(self.darks)
            if with_angles:
                file["exchange/theta"] = self.angles
        return name

    def save_pictures(self, views="scan/p_{:04}", flats="scan/flat_{}", darks="scan/dark_{}"):
        """A pattern takes the picture's number, and for a view also its angle."""
        for pattern, frames in [(views, self.counts), (flats, self.flats), (darks, self.darks)]:
            for k, frame in enumerate(frames):
                path = Path(pattern.format(k, angle=self.angles[k]) + ".tif")
                path.parent.mkdir(parents=True, exist_ok=True)
                tifffile.imwrite(path, as_camera(frame))
        return "scan"


def as_camera(counts):
    return np.clip(np.round(counts), 0, 65535).astype(np.uint16)


# Each fault takes its size, and returns the scan.


def dim_beam(scan, loss):
    return scan.relight(1 - loss)


def drifting_beam(scan, loss):
    """It decays, and is topped up once."""
    time = np.linspace(0, 1, len(scan.angles))
    return scan.relight(1 - loss * (time / 0.6 % 1))


def flickering_beam(scan, deviation):
    return scan.relight(scan.rng.normal(1, deviation, len(scan.angles)))


def sloping_beam(scan, change):
    across = np.linspace(-1, 1, scan.counts.shape[2])
    return scan.relight(np.broadcast_to(1 + change * across, scan.counts.shape))


def layered_beam(scan, change):
    """Its middle row is dimmer than in the flats, and the others brighter."""
    rows = np.where(np.arange(scan.counts.shape[1]) % 2, -1, 1)[:, None]
    return scan.relight(np.broadcast_to(1 + change * rows, scan.counts.shape))


def shaded_flats(scan):
    """The object is still in one, and the shutter is late for another."""
    scan.flats[0], scan.flats[5] = scan.counts[0], scan.darks[0]
    return scan


def lone_references(scan):
    scan.flats, scan.darks = scan.flats[:1], scan.darks[:1]
    return scan


def module_gap(scan, value=None):
    """Four columns hold noise at the dark's level, or a constant."""
    for values in (scan.counts, scan.flats):
        values[..., 41:45] = value or scan.rng.normal(DARK, 3, values[..., :4].shape)
    return scan


def moved_aside(scan, distance):
    scan.shapes = [(density, x + distance, *rest) for density, x, *rest in scan.shapes]
    offsets = np.arange(scan.counts.shape[2]) - scan.center
    scan.integrals[:] = line_integrals(scan.shapes, scan.angles, offsets)[:, None]
    return scan.relight(1)


def zingers(scan, excess, frames="counts", share=0.003):
    """`excess` is relative to the open beam. Some spots are two detectors wide."""
    values = getattr(scan, frames)
    hit = scan.rng.random(values.shape) < share
    hit |= np.roll(hit & (scan.rng.random(values.shape) < 0.3), 1, axis=2)
    values += hit * excess * scan.photons * scan.rng.uniform(0.5, 1.5, values.shape)
    return scan


def dark_margins(scan, width):
    left = int(width)
    for values in (scan.counts, scan.flats):
        for margin in (values[..., :left], values[..., values.shape[2] - left // 2 :]):
            margin[:] = scan.rng.normal(DARK, 3, margin.shape)
    return scan


def blank_views(scan, count):
    views = scan.rng.choice(len(scan.angles), int(count), replace=False)
    scan.counts[views] = scan.rng.normal(DARK, 3, scan.counts[views].shape)
    return scan


def stripes(scan, depth, widths=(1, 4, 7), views=slice(None)):
    detectors = scan.counts.shape[2]
    places = detectors * np.array([0.3, 0.58, 0.72]) + scan.rng.uniform(-3, 3, 3)
    for first, width, sign in zip(places.astype(int), widths, (1, -1, 1), strict=True):
        scan.counts[views, :, first : first + width] *= np.exp(sign * depth)
    return scan


def dead_stripes(scan, width):
    """They answer the flats, but not the object."""
    first = int(scan.counts.shape[2] * scan.rng.uniform(0.25, 0.4))
    dead = np.s_[..., first : first + int(width)]
    scan.counts[dead] = scan.expose(np.full(scan.counts.shape, 0.7))[dead]
    return scan


def lit_darks(scan, share):
    scan.darks = scan.expose(np.full(scan.darks.shape, share))
    return scan


def stretched_angles(scan, share):
    scan.angles = scan.angles * (1 + share)
    return scan
