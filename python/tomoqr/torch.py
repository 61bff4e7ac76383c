"""Projectors and factors as differentiable functions of PyTorch's tensors.

The work runs on the CPU. A tensor on another device is copied there and back."""

from collections.abc import Callable
from typing import Any

import torch

from ._jobs import Factor
from ._operator import Projector
from ._session import Array

__all__ = ["backproject", "project", "solve", "solve_near"]

Map = Callable[[Any], Array]


class _Linear(torch.autograd.Function):  # type: ignore[misc, unused-ignore]
    """The gradient of a linear map is its adjoint, which is linear too, and so on."""

    @staticmethod
    def forward(ctx: Any, values: torch.Tensor, forward: Map, adjoint: Map) -> torch.Tensor:
        ctx.maps = adjoint, forward
        wide = values.detach().to("cpu", torch.promote_types(values.dtype, torch.float32))
        result = torch.from_numpy(forward(wide.numpy()))
        return result.to(values.device, values.dtype if values.is_floating_point() else wide.dtype)

    @staticmethod
    def backward(ctx: Any, *gradients: torch.Tensor) -> tuple[torch.Tensor, None, None]:
        return _linear(gradients[0], *ctx.maps), None, None


_linear: Callable[[torch.Tensor, Map, Map], torch.Tensor] = _Linear.apply


def project(projector: Projector, x: torch.Tensor) -> torch.Tensor:
    return _linear(x, projector.project, projector.backproject)


def backproject(projector: Projector, y: torch.Tensor) -> torch.Tensor:
    return _linear(y, projector.backproject, projector.project)


def solve(factor: Factor, b: torch.Tensor) -> torch.Tensor:
    """`Factor.apply`. Only a pixel factor has a gradient."""
    return _linear(b, factor.apply, factor.adjoint)


def solve_near(factor: Factor, b: torch.Tensor, near: torch.Tensor) -> torch.Tensor:
    """`Factor.solve_near`, with gradients for both tensors."""
    return near + solve(factor, b - project(factor.projector, near))
