"""Small raw scans of balls, whose projections have a closed form."""

import h5py
import numpy as np


def line_integrals(views, rows, columns, tilt=0.0):
    """As [view, row, column], over half a turn. The tilt is the camera's, in degrees."""
    rng = np.random.default_rng(3)
    angle = np.pi * np.arange(views)[:, None, None] / views
    v, u = np.mgrid[:rows, :columns] - (np.array([rows, columns])[:, None, None] - 1) / 2
    cosine, sine = np.cos(np.radians(tilt)), np.sin(np.radians(tilt))
    u, v = cosine * u - sine * v, sine * u + cosine * v
    total = np.sqrt(np.maximum(0, (0.4 * columns) ** 2 - u**2)) * np.ones_like(angle)
    for _ in range(8):
        x, y = rng.uniform(-0.2, 0.2, 2) * columns
        z, radius = rng.uniform(-0.5, 0.5) * rows, rng.uniform(0.03, 0.1) * columns
        across = u - x * np.cos(angle) - y * np.sin(angle)
        total += np.sqrt(np.maximum(0, radius**2 - across**2 - (v - z) ** 2))
    return 2 * total / columns


def counts(views=48, rows=20, columns=70, tilt=0.0):
    light = 20000 * np.exp(-line_integrals(views, rows, columns, tilt))
    return (100 + np.random.default_rng(0).poisson(light)).astype(np.uint16)


def exchange(name, data, **storage):
    """Data Exchange. The data are an array, or the layout of a virtual dataset."""
    of_file = {"userblock_size": storage.pop("userblock", 0), "libver": storage.pop("libver", None)}
    with h5py.File(name, "w", **of_file) as file:
        if isinstance(data, h5py.VirtualLayout):
            file.create_virtual_dataset("exchange/data", data)
        else:
            file.create_dataset("exchange/data", data=data, **storage)
        views, *frame = data.shape
        file["exchange/data_white"] = np.full((2, *frame), 20100, np.uint16)
        file["exchange/data_dark"] = np.full((2, *frame), 100, np.uint16)
        file["exchange/theta"] = np.arange(views) * 180 / views
    return name
