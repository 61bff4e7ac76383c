"""Gradients, against PyTorch's finite differences. scripts/test-torch installs what this needs."""

import pytest

torch = pytest.importorskip("torch")

import tomoqr  # noqa: E402
from tomoqr import torch as functions  # noqa: E402

G = tomoqr.Geometry(detectors=7, size=4, count=6, center=3.2)


def random(*shape):
    return torch.rand(shape, dtype=torch.float64, requires_grad=True)


def test_projecting():
    a = tomoqr.Projector(G)
    assert torch.autograd.gradcheck(lambda x: functions.project(a, x), random(2, 4, 4))
    assert torch.autograd.gradcheck(lambda y: functions.backproject(a, y), random(6, 7))
    assert torch.autograd.gradgradcheck(lambda x: functions.project(a, x) ** 2, random(4, 4))


def test_projecting_a_volume():
    """Its products are in single precision, and it is linear, so the steps are long."""
    a = tomoqr.Projector(tomoqr.Geometry(detectors=5, rows=4, size=3, slices=2, count=3, lean=30))
    assert torch.autograd.gradcheck(lambda x: functions.project(a, x), random(2, 3, 3), eps=0.5)


def test_solving():
    factor = tomoqr.factor(G, "F", lam=0.1, precision="double", quiet=True)
    assert torch.autograd.gradcheck(lambda b: functions.solve(factor, b), random(6, 7))
    both = random(6, 7), random(4, 4)
    assert torch.autograd.gradcheck(lambda b, x: functions.solve_near(factor, b, x), both)


def test_a_data_loader_projects_in_its_workers():
    a, images = tomoqr.Projector(G), torch.rand(6, 4, 4)
    expected = functions.project(a, images)
    loader = torch.utils.data.DataLoader(
        images,
        2,
        num_workers=2,
        timeout=60,
        collate_fn=lambda x: functions.project(a, torch.stack(x)),
    )
    assert expected.dtype == torch.float32 and torch.equal(torch.cat(list(loader)), expected)
