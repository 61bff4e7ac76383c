"""Objects with detail at every scale, whose projections are known in closed form."""

import numpy as np


def foam(width, seed=0, tries=1500, radius=0.44):
    """Rows of (x, y, radius, value): a disc that holds pores and grains, which do not overlap."""
    rng, outer = np.random.default_rng(seed), radius * width
    discs = np.empty((0, 4))
    for r in np.sort(1.5 * (width / 24) ** (rng.random(tries) ** 2.5))[::-1]:
        at = (outer - r - 2) * np.sqrt(rng.random()) * np.exp(2j * np.pi * rng.random())
        if np.all(abs(discs[:, 0] + 1j * discs[:, 1] - at) > discs[:, 2] + r + 1):
            discs = np.vstack([discs, [at.real, at.imag, r, rng.choice([-1, -1, -0.4, 0.2, 0.8])]])
    return np.vstack([[0, 0, outer, 1], discs]) * [1, 1, 1, 0.6 / outer]


def project(discs, degrees, width, offset=0.0):
    """[view, column], each the mean of two rays. The axis is `offset` columns right of the middle,
    which may differ from view to view."""
    a, views = np.radians(degrees), np.arange(len(degrees))[:, None]
    margin = int(4 * discs[:, 2].max() + np.abs(offset).max()) + width
    sinogram = np.zeros((len(a), width + 2 * margin))
    for x, y, r, value in discs:
        middle = (x * np.cos(a) + y * np.sin(a) + (width - 1) / 2 + offset + margin)[:, None]
        columns = np.floor(middle - r).astype(int) + np.arange(int(2 * r) + 3)
        for ray in (columns - 0.25, columns + 0.25):
            sinogram[views, columns] += value * np.sqrt(np.maximum(r * r - (ray - middle) ** 2, 0))
    return sinogram[:, margin:-margin].astype(np.float32)


def picture(discs, width):
    """Each pixel is the mean of nine points."""
    axis = (np.arange(3 * width) - (3 * width - 1) / 2) / 3
    image = np.zeros((3 * width, 3 * width), np.float32)
    for x, y, r, value in discs:
        i, j = (slice(*np.searchsorted(axis, [c - r, c + r])) for c in (-y, x))
        image[i, j] += value * ((axis[j] - x) ** 2 + (axis[i, None] + y) ** 2 < r * r)
    return image.reshape(width, 3, width, 3).mean((1, 3))


def with_noise(sinogram, photons, seed=0):
    counts = np.random.default_rng(seed).poisson(photons * np.exp(-sinogram.astype(float)))
    return -np.log(np.maximum(counts, 1) / photons).astype(np.float32)
