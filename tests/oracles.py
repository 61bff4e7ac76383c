"""Independent answers, from ASTRA, SciPy and closed forms."""

import astra
import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla


def astra_matrix(kind, size, pixel, detectors, spacing, degrees, center=None, fan=None):
    half = size * pixel / 2
    volume = astra.create_vol_geom(size, size, -half, half, -half, half)
    angles = np.radians(degrees)
    if fan:
        rays = astra.create_proj_geom(
            "fanflat", spacing, detectors, angles, fan[0], fan[1] - fan[0]
        )
    else:
        rays = astra.create_proj_geom("parallel", spacing, detectors, angles)
    if center is not None:
        rays = astra.geom_postalignment(rays, (detectors - 1) / 2 - center)
    projector = astra.create_projector(kind, rays, volume)
    handle = astra.projector.matrix(projector)
    matrix = sp.csr_array(astra.matrix.get(handle)).astype(float)
    astra.matrix.delete(handle)
    astra.projector.delete(projector)
    return matrix


def disc(size):
    y, x = np.mgrid[:size, :size] - (size - 1) / 2
    return x**2 + y**2 <= (size / 2) ** 2


def gradient(inside):
    """Differences of 4-neighbours, over the pixels inside."""
    number = np.cumsum(inside).reshape(inside.shape) - 1
    right, down = inside[:, :-1] & inside[:, 1:], inside[:-1] & inside[1:]
    p = np.r_[number[:, :-1][right], number[:-1][down]]
    q = np.r_[number[:, 1:][right], number[1:][down]]
    identity = sp.eye_array(inside.sum(), format="csr")
    return identity[p] - identity[q]


def norm2(a):
    if min(a.shape) < 600:
        return np.linalg.norm(a.toarray() if sp.issparse(a) else a, 2)
    return spla.svds(a, k=1, return_singular_vectors=False, v0=np.ones(min(a.shape)))[0]


def stacked(a, inside, lam, penalty="gradient"):
    """[A; lambda sigma L] over the pixels inside."""
    a = sp.csr_array(a)[:, inside.ravel()]
    rough = gradient(inside) if penalty == "gradient" else sp.eye_array(a.shape[1])
    return sp.vstack([a, lam * norm2(a) * rough]).tocsr()


def tikhonov(a, sinograms, inside, lam, penalty="gradient"):
    """Images [slice, row, column], by LAPACK for small problems and LSQR for large ones."""
    m = stacked(a, inside, lam, penalty)
    b = np.zeros((m.shape[0], len(sinograms)))
    b[: a.shape[0]] = sinograms.reshape(len(sinograms), -1).T
    images = np.zeros((len(sinograms), *inside.shape))
    if m.shape[1] < 1500:
        images[:, inside] = np.linalg.lstsq(m.toarray(), b)[0].T
    else:
        images[:, inside] = [spla.lsqr(m, column, atol=1e-14, btol=1e-14)[0] for column in b.T]
    return images


def rays(degrees, positions, fan=None, curved=False):
    """A point and a unit direction for each [view, detector], from the conventions alone."""
    a = np.radians(degrees)[:, None, None]
    t = np.asarray(positions)[None, :, None]
    along = np.concatenate([np.cos(a), np.sin(a)], axis=2)
    ahead = np.concatenate([-np.sin(a), np.cos(a)], axis=2)
    if not fan:
        return t * along, ahead + 0 * t
    if curved:
        direction = np.cos(t / fan[1]) * ahead + np.sin(t / fan[1]) * along
    else:
        direction = (fan[1] * ahead + t * along) / np.hypot(fan[1], t)
    return -fan[0] * ahead + 0 * t, direction


def ellipse_chords(point, direction, a, b, x=0.0, y=0.0, degrees=0.0):
    """Solves |p + s d| = 1 in the ellipse's own coordinates."""
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    to_circle = np.array([[c / a, -s / b], [s / a, c / b]])
    p, d = (point - [x, y]) @ to_circle, direction @ to_circle
    dd, pd = (d * d).sum(-1), (p * d).sum(-1)
    return 2 * np.sqrt(np.maximum(0, pd**2 - dd * ((p * p).sum(-1) - 1))) / dd


def ellipse_image(size, pixel, a, b, x=0.0, y=0.0, degrees=0.0, samples=8):
    fine = (np.arange(size * samples) - (size * samples - 1) / 2) * pixel / samples
    dx, dy = fine[None, :] - x, -fine[:, None] - y
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    inside = ((c * dx + s * dy) / a) ** 2 + ((c * dy - s * dx) / b) ** 2 <= 1
    return inside.reshape(size, samples, size, samples).mean(axis=(1, 3))


def letter_f(size):
    """No turn or mirror maps it onto itself."""
    image, u = np.zeros((size, size)), size // 8
    image[2 * u : 6 * u, 2 * u : 3 * u] = 1
    image[2 * u : 3 * u, 2 * u : 6 * u] = 1
    image[4 * u : 5 * u, 2 * u : 4 * u] = 1
    return image
