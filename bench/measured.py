"""Quality on the public measured scans; TOMOQR_DATA names their folder."""

from pathlib import Path

import h5py
import numpy as np
import scipy.io
import tifffile

from common import DATA, Array, show, tomoqr, workspace

TOOTH, SAVU = DATA / "par_tooth/tooth.h5", DATA / "par_savu_tiffs"
HELSINKI = DATA / "fan_htc2022/htc2022_ta_full.mat"


def line_integrals(data: Array, flat: Array, dark: Array) -> Array:
    return np.asarray(-np.log((data - dark) / (flat - dark)))


def scans() -> dict[str, tuple[list[object], Array]]:
    """For each scan: the arguments that pick one slice, and that slice's line integrals."""
    with h5py.File(TOOTH) as f:
        data, flat, dark = (f["exchange/data" + s][:, 0] for s in ("", "_white", "_dark"))
    fields = [SAVU / "flat_00001.tiff", SAVU / "dark_00001.tiff"]
    rows = np.array(
        [tifffile.imread(f)[70] for f in [*fields, *sorted((SAVU / "tiffs").iterdir())]], float
    )
    savu = [
        SAVU / "tiffs",
        "--flats",
        fields[0],
        "--darks",
        fields[1],
        "--angles",
        SAVU / "angles.txt",
    ]
    return {
        "tooth": ([TOOTH, "--slices 0"], line_integrals(data, flat.mean(0), dark.mean(0))),
        "Savu": ([*savu, "--slices 70 --as-is"], line_integrals(rows[2:], rows[0], rows[1])),
        "Helsinki": (
            [HELSINKI],
            scipy.io.loadmat(HELSINKI, simplify_cells=True)["CtDataFull"]["sinogram"],
        ),
    }


def predict_unused_views(name: str, scan: list[object], measured: Array) -> None:
    center = tomoqr("info", *scan, "-o g.ini --force")["center"]
    show(f"{name}: centre found", center)
    unused = np.arange(len(measured)) % 4 > 0
    for options in (
        "--method fbp",
        "--method fbp --filter hann",
        "",
        "--exact-rays",
        "--lambda auto",
    ):
        report = tomoqr(
            "recon",
            *scan,
            "--views ::4 --precision single -o x.npy --force --center",
            center,
            options,
        )
        tomoqr("simulate --geometry g.ini --images x.npy -o p.npy --force")
        wrong = (np.load("p.npy").squeeze() - measured)[unused]
        label = (options or "the default") + (f" ({report['lambda']})" if "auto" in options else "")
        show(
            f"  error in unused views, {label}",
            100 * float(np.linalg.norm(wrong) / np.linalg.norm(measured[unused])),
            "%",
        )


def factor_helsinki() -> None:
    """On the reference's grid, at half its resolution."""
    Path("g.ini").write_text(
        "[scanner]\nbeam = fan\ndetectors = 560\ndetector_spacing = 0.2\nsource_to_axis = 410.66\n"
        "source_to_detector = 553.74\n[views]\ncount = 721\nstep = 0.5\n"
        "[image]\nsize = 256\npixel_size = 0.2966446\n"
    )
    show(
        "Helsinki, 256 x 256 from all views: planned",
        tomoqr("plan --geometry g.ini")["factor_seconds"],
        "s",
    )
    show("  factor", tomoqr("factor --geometry g.ini -o F")["wall"], "s")
    tomoqr("solve F", HELSINKI, "-o x.npy --force")
    reference = scipy.io.loadmat(HELSINKI.with_stem(HELSINKI.stem + "_recon_fbp"))["reconFullFbp"]
    np.save("t.npy", reference.reshape(256, 2, 256, 2).mean(axis=(1, 3)) / 0.1483223)
    show("  correlation with the reference", tomoqr("compare x.npy t.npy")["correlation"])


if __name__ == "__main__":
    with workspace():
        for name, (scan, measured) in scans().items():
            predict_unused_views(name, scan, measured)
        factor_helsinki()
