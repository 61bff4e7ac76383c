"""Scans with few views or much noise, each with a measure of a result's error in percent."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import astra
import numpy as np
import scipy.io
import tifffile
from scipy.ndimage import gaussian_filter, gaussian_filter1d, map_coordinates

from common import DATA, Array, tomoqr
from measured import HELSINKI, line_integrals, scans

SIZE, FINE = 147, 4
HELSINKI_FAN = (410.66 / 0.1483223, 553.74 / 0.1483223)  # in pixels, each one ray wide


@dataclass
class Case:
    name: str
    sinograms: Array  # [slice, view, detector], centred on the axis
    degrees: Array
    error: Callable[[Array], float]
    fan: tuple[float, float] | None = None  # from the source to the axis, and to the detector

    def save(self) -> str:
        """Returns the arguments that name it."""
        np.save("s.npy", self.sinograms.astype(np.float32))
        np.savetxt("angles.txt", self.degrees)
        text = (
            f"[views]\nfile = angles.txt\n[image]\npixel_size = 1\nsize = {self.size}\n[scanner]\n"
        )
        if self.fan:
            text += (
                f"beam = fan\nsource_to_axis = {self.fan[0]}\nsource_to_detector = {self.fan[1]}\n"
            )
            text += f"detector_spacing = {self.fan[1] / self.fan[0]}\n"
        Path("g.ini").write_text(text)
        return "s.npy --geometry g.ini"

    @property
    def size(self) -> int:
        return int(self.sinograms.shape[2])


def percent(x: Array, reference: Array) -> float:
    return float(100 * np.linalg.norm(x - reference) / np.linalg.norm(reference))


def phantom(views: int, noise: float, slices: int = 0) -> Case:
    """Closed-form projections, averaged over each bin, and the pixels' true means."""
    Path("fine.ini").write_text(f"[scanner]\ndetectors = {FINE * SIZE}\n[views]\ncount = {views}\n")
    solid = f"--slices {SIZE}" if slices else ""
    tomoqr("simulate --geometry fine.ini --analytic -o f.npy --truth t.npy --force", solid)
    part = slice(SIZE // 3, SIZE // 3 + slices) if slices else slice(None)
    truth = np.load("t.npy").reshape(-1, SIZE, FINE, SIZE, FINE)[part].mean(axis=(2, 4))
    clean = np.load("f.npy").reshape(-1, views, SIZE, FINE)[part].mean(axis=3) / FINE
    noisy = np.random.default_rng(views).normal(clean, noise * clean.max())
    name = f"{'3-D phantom' if slices else 'Phantom'}, {views} views"
    name += f", {noise:.0%} noise" if noise else ""
    return Case(name, noisy, np.arange(views) * 180 / views, lambda x: percent(x, truth))


def textured(kind: str, views: int, photons: float, blur: float = 0) -> Case:
    """Random textures. A scintillator blurs the noise over `blur` bins."""
    size, rng = 256, np.random.default_rng([views, 1])

    def field(*scale: float) -> Array:
        rough = gaussian_filter(rng.standard_normal((2 * size, 2 * size)), scale)
        return np.asarray(rough / rough.std())

    fine = {
        "Rock": lambda: (
            (field(6, 6) > -0.8) * (1 + (field(9, 9) > 1)) * (abs(field(40, 40)) > 0.03)
        ),
        "Cell walls": lambda: 1.0 * (abs(field(12, 12)) < 0.25),
        "Wood": lambda: 1 + 0.5 * np.tanh(2 * field(3, 30)),
    }[kind]() * (np.hypot(*(np.indices((2 * size, 2 * size)) - size + 0.5)) < 0.88 * size)
    degrees = np.arange(views) * 180 / views
    rays = astra.create_proj_geom("parallel", 1, 2 * size, np.radians(degrees))
    model = astra.OpTomo(astra.create_projector("linear", rays, astra.create_vol_geom(fine.shape)))
    clean = model.FP(fine.astype(np.float32)).reshape(views, size, 2).mean(2) / 2
    scale = 1.5 / clean.max()
    noise = rng.standard_normal(clean.shape) / np.sqrt(photons * np.exp(-scale * clean))
    noisy = scale * clean + (gaussian_filter1d(noise, blur) if blur else noise)
    truth = scale * fine.reshape(size, 2, size, 2).mean((1, 3))
    name = f"{kind}, {views} views, {photons:.0f} counts{', blurred' * bool(blur)}"
    return Case(name, noisy[None], degrees, lambda x: percent(x[0], truth))


def unseen_cases() -> Iterator[Case]:
    for kind in ("Rock", "Cell walls", "Wood"):
        yield textured(kind, 200, 3000)
        yield textured(kind, 80, 6000, 0.8)


def every_fourth_view(
    name: str, lines: Array, degrees: Array, center: float, fan: tuple[float, float] | None = None
) -> Case:
    """The error is that of ASTRA's projections in the other views."""
    size = 2 * int(min(center, lines.shape[1] - 1 - center) + 0.5)
    grid = np.meshgrid(range(len(lines)), center + np.arange(size) - (size - 1) / 2, indexing="ij")
    lines = map_coordinates(lines, grid, mode="nearest")
    unused = np.arange(len(lines)) % 4 > 0
    angles = np.radians(degrees[unused])
    rays = astra.create_proj_geom("parallel", 1, size, angles)
    if fan:
        rays = astra.create_proj_geom(
            "fanflat", fan[1] / fan[0], size, angles, fan[0], fan[1] - fan[0]
        )
    kind = "line_fanflat" if fan else "linear"
    judge = astra.OpTomo(astra.create_projector(kind, rays, astra.create_vol_geom(size, size)))
    return Case(
        name, lines[None, ::4], degrees[::4], lambda x: percent(judge.FP(x[0]), lines[unused]), fan
    )


def neutron() -> Array:
    """The median of three rows, which has none of the bright spots."""

    def frames(prefix: str) -> Array:
        files = sorted((DATA / "par_neutron_ct5s").glob(prefix + "_*"))
        return np.asarray(np.median([tifffile.imread(f)[7:10] for f in files], axis=1))

    return line_integrals(frames("ct5s"), np.median(frames("ob"), 0), np.median(frames("dc"), 0))


def without_air(lines: Array) -> Array:
    """These beams differ from their flats, which no non-negative image could explain."""
    return np.asarray(
        lines
        - np.minimum(*(np.median(end, 1, keepdims=True) for end in (lines[:, :8], lines[:, -8:])))
    )


def cases() -> Iterator[Case]:
    for views in (32, 96):
        for noise in (0, 0.02):
            yield phantom(views, noise)
    yield phantom(96, 0.02, slices=16)
    if not DATA.is_dir():
        return
    lines = {name: values for name, (_, values) in scans().items()}
    yield every_fourth_view("Tooth", lines["tooth"], np.arange(181) * 180 / 181, 295.8)
    yield every_fourth_view("Savu", without_air(lines["Savu"]), np.arange(91) * 2.0, 85.9)
    yield every_fourth_view(
        "Helsinki", lines["Helsinki"][:720], np.arange(720) / 2, 279.5, HELSINKI_FAN
    )
    yield every_fourth_view(
        "Neutron", without_air(neutron()[:375]), np.arange(375) * 360 / 375, 399.1
    )


def short_arc(degrees: int) -> Case:
    """The measure is the Matthews correlation in percent, after Otsu's threshold on both images."""
    from skimage.filters import threshold_otsu

    def solid(image: Array) -> Array:
        image = np.maximum(image, 0)
        return np.asarray(image > threshold_otsu(image)).ravel()

    reference = scipy.io.loadmat(HELSINKI.with_stem(HELSINKI.stem + "_recon_fbp"))["reconFullFbp"]
    lines = scans()["Helsinki"][1][None, : 2 * degrees + 1]
    return Case(
        f"Helsinki, {degrees}°",
        lines,
        np.arange(lines.shape[1]) / 2,
        lambda x: float(100 * np.corrcoef(solid(x[0, 24:-24, 24:-24]), solid(reference))[0, 1]),
        HELSINKI_FAN,
    )
