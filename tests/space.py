"""Poses in ASTRA's order, and the closed-form projections of balls under them."""

from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from helpers import geometry

# x, y, z, radius and attenuation, for a volume of 48 x 48 x 32 unit voxels.
BALLS = np.array([[0, 0, 0, 13, 0.02], [5, -3, 2, 4, 0.03], [-15, 9, -5, 4.5, 0.04]])
SIZE, SLICES, COLUMNS, ROWS = 48, 32, 64, 56


def circle(views, lean=0, source=None, pitch=1.0, arc=360):
    """`source` is the distance of a cone's source. Its detector is as far behind the axis."""
    a, t = np.radians(np.arange(views) * arc / views)[:, None], np.radians(lean)
    across = np.cos(a) * [1, 0, 0] + np.sin(a) * [0, 1, 0]
    level, z = np.cross([0, 0, 1], across), np.array([0, 0, 1])
    beam, up = level * np.cos(t) + z * np.sin(t), z * np.cos(t) - level * np.sin(t)
    if source is None:
        return np.hstack([beam, 0 * beam, pitch * across, pitch * up])
    return np.hstack([-source * beam, source * beam, 2 * pitch * across, 2 * pitch * up])


def turned(poses, rotation):
    return np.hstack([rotation.apply(part) for part in np.split(poses, 4, axis=1)])


def wavering(poses):
    """Each detector is moved and turned a little, and each source is moved."""
    random = np.random.default_rng(1)
    moved = poses.copy()
    moved[:, 3:6] += random.normal(0, 1, (len(poses), 3))
    moved[:, :3] *= 1 + random.normal(0, 0.01, (len(poses), 3))
    turn = Rotation.from_rotvec(random.normal(0, 0.06, (len(poses), 3)))
    return np.hstack([moved[:, :6], turn.apply(poses[:, 6:9]), turn.apply(poses[:, 9:])])


def helix(views):
    poses = circle(views, source=120, arc=1080)
    poses[:, [2, 5]] += np.linspace(-20, 20, views)[:, None]
    return poses


def everywhere(views, source=None):
    return turned(circle(views, source=source), Rotation.random(views, random_state=2))


def trajectories(views):
    """By name: the beam, the poses, and whether they circle the z axis."""
    mirrored = circle(views, source=120) * np.repeat([1, 1, -1, -1], 3)
    on_its_side = circle(views, source=120)[:, [0, 1, 2, 3, 4, 5, 9, 10, 11, 6, 7, 8]]
    return {
        "parallel": ("parallel", circle(views), True),
        "cone": ("cone", circle(views, source=120), True),
        "leaning parallel": ("parallel", circle(views, 30), True),
        "steep cone": ("cone", circle(views, -55, 150), True),
        "wavering parallel": ("parallel", wavering(circle(views)), True),
        "wavering cone": ("cone", wavering(circle(views, source=120)), True),
        "mirrored": ("cone", mirrored, True),
        "on its side": ("cone", on_its_side, True),
        "helix": ("cone", helix(views), False),
        "parallel from everywhere": ("parallel", everywhere(views), False),
        "cone from everywhere": ("cone", everywhere(views, 90), False),
    }


def project(beam, poses, balls=BALLS, rows=ROWS, columns=COLUMNS, fine=2):
    """[row, view, column], with each pixel the mean of fine x fine rays."""
    across = (np.arange(columns * fine) + 0.5) / fine - columns / 2
    up = (np.arange(rows * fine) + 0.5) / fine - rows / 2
    result = np.zeros((rows, len(poses), columns), np.float32)
    for view, (source, middle, u, v) in enumerate(poses.reshape(-1, 4, 3)):
        end = middle + across[:, None] * u + up[:, None, None] * v
        ray = end - source if beam == "cone" else np.broadcast_to(source, end.shape)
        ray = ray / np.linalg.norm(ray, axis=-1, keepdims=True)
        total = 0
        for *place, radius, value in balls:
            apart = end - place
            miss = (apart**2).sum(-1) - (apart * ray).sum(-1) ** 2
            total = total + 2 * value * np.sqrt(np.maximum(0, radius**2 - miss))
        result[:, view] = total.reshape(rows, fine, columns, fine).mean((1, 3))
    return result


def volume(balls=BALLS, size=SIZE, slices=SLICES, fine=3):
    """[slice, row, column], with y up."""
    x, z = ((np.arange(n * fine) + 0.5) / fine - n / 2 for n in (size, slices))
    total = 0
    for a, b, c, radius, value in balls:
        square = (x - a) ** 2 + (-x[:, None] - b) ** 2 + (z[:, None, None] - c) ** 2
        total = total + value * (square < radius**2)
    return total.reshape(slices, fine, size, fine, size, fine).mean((1, 3, 5)).astype(np.float32)


def keys(beam):
    detector = {"beam": beam, "detectors": COLUMNS, "rows": ROWS}
    return detector | {"size": SIZE, "pixel_size": 1, "slices": SLICES}


def described(beam, poses, **more):
    """Writes a geometry file with its poses."""
    np.savetxt("poses.txt", poses)
    return geometry(**keys(beam) | more, poses=Path("poses.txt"))
