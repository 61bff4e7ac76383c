"""Projectors and factors as linear maps, for methods that users write themselves."""

import multiprocessing
import pickle

import astra
import numpy as np
import pytest

import space
from helpers import SANITIZED, error

if SANITIZED:
    pytest.skip("Python cannot load a sanitized library", allow_module_level=True)

import tomoqr  # noqa: E402

RANDOM = np.random.default_rng(0)
SMALL = {"detectors": 14, "size": 10}
SCANNERS = [
    SMALL | {"count": 16},
    SMALL | {"count": 12, "arc": 360},
    SMALL | {"angles": np.linspace(0, 180, 13)},
    SMALL | {"count": 15, "center": 7.3},
    SMALL | {"count": 24, "beam": "fan", "source_to_axis": 30, "source_to_detector": 40},
]


def matrix(function, shape):
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    return function(units).reshape(len(units), -1).T


@pytest.mark.parametrize("more", [{}, {"lean": 30, "rows": 9, "slices": 4}])
def test_shapes_and_types_pass_through(more):
    a = tomoqr.Projector(tomoqr.Geometry(**SMALL, count=16, **more))
    x = RANDOM.random((2, 3, *a.image_shape), np.float32)
    y = a.project(x)
    assert y.shape == (2, 3, *a.data_shape) and y.dtype == a.backproject(y).dtype == np.float32
    assert error(y[1, 2].ravel(), a @ x[1, 2].ravel()) < 1e-6
    assert error(y[1, 2], tomoqr.project(x[1, 2], a.geometry, quiet=True)) < 1e-5
    assert error(matrix(a.backproject, a.data_shape), matrix(a.project, a.image_shape).T) < 1e-5
    with pytest.raises(tomoqr.InputError, match="last axes must be"):
        a.project(y)


def test_a_projector_survives_pickling_and_forking():
    a = tomoqr.Projector(tomoqr.Geometry(**SMALL, count=16), threads=2)
    x = RANDOM.random(a.image_shape)
    y = a.project(x)
    assert np.array_equal(pickle.loads(pickle.dumps(a)).project(x), y)
    fork = multiprocessing.get_context("fork")
    results = fork.Queue()
    child = fork.Process(target=lambda: results.put(a.project(x)), daemon=True)
    child.start()
    assert np.array_equal(results.get(timeout=60), y) and np.array_equal(a.project(x), y)
    child.join()
    assert child.exitcode == 0


@pytest.mark.parametrize("form", ["qr", "gram"])
@pytest.mark.parametrize("keys", SCANNERS)
def test_the_adjoint_of_a_solve_is_its_transpose(keys, form):
    g = tomoqr.Geometry(**keys)
    factor = tomoqr.factor(g, "F", lam=0.02, form=form, precision="double", quiet=True)
    assert (
        error(matrix(factor.adjoint, g.image_shape), matrix(factor.apply, g.sinogram_shape).T)
        < 1e-9
    )


def test_a_solve_near_an_image_is_the_proximal_step():
    g = tomoqr.Geometry(**SMALL, count=7, support="square")
    factor = tomoqr.factor(g, "F", lam=0.1, penalty="identity", precision="double", quiet=True)
    a = matrix(tomoqr.Projector(g).project, g.image_shape)
    weight = (0.1 * np.linalg.norm(a, 2)) ** 2
    b, near = RANDOM.random(g.sinogram_shape), RANDOM.random(g.image_shape)
    exact = np.linalg.solve(a.T @ a + weight * np.eye(100), a.T @ b.ravel() + weight * near.ravel())
    assert error(factor.solve_near(b, near).ravel(), exact) < 1e-8
    assert error(pickle.loads(pickle.dumps(factor)).solve_near(b, near).ravel(), exact) < 1e-8


def test_a_harmonic_factor_refuses_its_adjoint():
    factor = tomoqr.factor(
        tomoqr.Geometry(detectors=32, count=40), "F", method="harmonic", quiet=True
    )
    with pytest.raises(tomoqr.InputError, match="--method direct|method="):
        factor.adjoint(np.ones((32, 32)))


# ---- ASTRA's geometries

ANGLES = np.linspace(0, 2 * np.pi, 12, endpoint=False)
DETECTOR = space.ROWS, space.COLUMNS


@pytest.mark.parametrize(
    "rays",
    [
        astra.create_proj_geom("parallel3d", 1.1, 0.9, *DETECTOR, ANGLES),
        astra.create_proj_geom("cone", 2.1, 1.9, *DETECTOR, ANGLES, 120, 110),
        astra.create_proj_geom("parallel3d_vec", *DETECTOR, space.everywhere(12)),
        astra.create_proj_geom("cone_vec", *DETECTOR, space.wavering(space.circle(12, 30, 120))),
    ],
    ids=lambda rays: rays["type"],
)
def test_astra_in_space_with_a_volume_off_the_axis(rays):
    """The volume is 44 x 33 x 30 voxels, of the 48 x 48 x 32 that hold the balls."""
    volume = astra.create_vol_geom(33, 44, 30, -24, 20, -16, 17, -14, 16)
    a = tomoqr.Projector(tomoqr.Geometry.from_astra(rays, volume))
    vectors = (rays if "Vectors" in rays else astra.geom_2vec(rays))["Vectors"]
    exact = space.project("cone" if "cone" in rays["type"] else "parallel", vectors)
    assert error(a.project(space.volume()[2:, 7:40, :44]), exact) < 0.03


def test_astra_in_a_plane_with_an_image_that_is_not_square():
    rays, volume = (
        astra.create_proj_geom("parallel", 1, 40, ANGLES + 0.1),
        astra.create_vol_geom(12, 30),
    )
    g, x = tomoqr.Geometry.from_astra(rays, volume), RANDOM.random((12, 30), np.float32)
    theirs = astra.create_sino(x, astra.create_projector("linear", rays, volume))[1]
    assert error(tomoqr.Projector(g).project(x), theirs) < 1e-4
    assert tomoqr.reconstruct(theirs, g, quiet=True).shape == (12, 30)


def test_shifts_and_regions_are_arrays_and_slices():
    g = tomoqr.Geometry(detectors=40, size=24, pixel_size=1, count=30)
    y = tomoqr.project(RANDOM.random((24, 24)), g, quiet=True)
    whole = tomoqr.reconstruct(y, g, method="fbp", quiet=True)
    more = {"shifts": np.full(30, 2), "region": np.s_[3:9, 5:], "method": "fbp", "quiet": True}
    assert error(tomoqr.reconstruct(np.roll(y, 2, 1), g, **more), whole[5:, 3:9]) < 1e-6


def test_a_geometrys_region_may_be_open_ended():
    keys = {"detectors": 40, "pixel_size": 1, "count": 30}
    g = tomoqr.Geometry(**keys, size=24)
    y = tomoqr.project(RANDOM.random((24, 24)), g, quiet=True)
    cropped = tomoqr.Geometry(**keys, size=24, region=np.s_[:-3, 5:])
    whole, part = (tomoqr.reconstruct(y, own, method="fbp", quiet=True) for own in (g, cropped))
    assert error(part, whole[5:, :-3]) < 1e-6
    with pytest.raises(tomoqr.InputError, match="needs size"):
        tomoqr.Geometry(**keys, region=np.s_[:9, 5:])
