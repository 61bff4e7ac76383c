"""Reruns the experiments of three papers on iterative CT, beside their published figures.

The papers leave details open. Throughout, the object is the modified Shepp-Logan phantom,
projected through the matrix that then reconstructs it. The beam is parallel over 180 degrees,
with one detector for each pixel of a side. The peak of PSNR is the phantom's range. Other options
are the defaults.
"""

from pathlib import Path

from common import Report, tomoqr, workspace

# Flores et al. (2014), table 2: seconds on one Xeon X5660 core and on a Tesla M2050.
FLORES = {
    (256, 100): (2.7, 4.4),
    (256, 200): (5.3, 4.6),
    (256, 400): (10.5, 4.7),
    (512, 100): (12.3, 5.1),
    (512, 200): (24.4, 5.3),
    (512, 400): None,
}

# Valencia Perez et al., "Efficient CT image reconstruction in a GPU parallel environment": dB.
VALENCIA = [
    ("mlem", 64, False, 31.49),
    ("mlem", 35, False, 28.85),
    ("mlem", 35, True, 28.60),
    ("sart", 30, False, 23.94),
    ("asd-pocs", 40, False, 23.77),
    ("asd-pocs", 100, False, None),
]

# Kartheeswaran et al., tables I and II: iterations and dB for 10, 12, 15, 20 and 30 views.
KARTHEESWARAN = {
    "art": ([158, 142, 124, 46, 24], [69.38, 69.59, 70.68, 70.31, 71.06]),
    "mlem": ([59, 40, 51, 40, 69], [69.58, 69.70, 70.53, 70.47, 71.02]),
    "mapem": ([61, 39, 45, 29, 61], [69.58, 69.70, 70.25, 70.31, 71.02]),
}


def experiment(
    size: int, views: int, options: str, noisy: bool = False, projector: str = "joseph"
) -> Report:
    Path("g.ini").write_text(
        f"[scanner]\ndetectors = {size}\n[views]\ncount = {views}\n"
        f"[model]\nprojector = {projector}\n"
    )
    # The densest ray is attenuated about tenfold, and 10,000 photons then give it 3% noise.
    noise = "--photons 10000" if noisy else ""
    tomoqr("simulate --geometry g.ini -o s.npy --truth t.npy --force --scale", 8 / size, noise)
    return tomoqr("recon s.npy --geometry g.ini -o x.npy --force", options) | {
        "psnr": tomoqr("compare x.npy t.npy")["psnr"]
    }


def main() -> None:
    print("\nLSQR on Siddon matrices, 12 iterations (the one count that Flores et al. give)")
    print("size  views   our command, s   our dB   their CPU and GPU, s")
    for (size, views), theirs in FLORES.items():
        ours = experiment(
            size, views, "--method lsqr --lambda 0 --iterations 12", projector="siddon"
        )
        print(f"{size:4}  {views:5}   {ours['wall']:14.2f}   {ours['psnr']:6.1f}   {theirs or '-'}")

    print("\n512 x 512 from 36 views (Valencia Perez et al.)")
    print("method    iterations  noise   our command, s   our dB   their dB")
    for method, steps, noisy, decibels in VALENCIA:
        ours = experiment(512, 36, f"--method {method} --iterations {steps}", noisy)
        print(
            f"{method:8}  {steps:10}  {'yes' if noisy else 'no':5}   "
            f"{ours['wall']:14.2f}   {ours['psnr']:6.1f}   {decibels or '-'}"
        )

    print("\n256 x 256 from few views (Kartheeswaran et al.); a peak of 255 adds 48.1 dB")
    print("method  views  iterations   our dB   with peak 255   their dB")
    for method, (counts, published) in KARTHEESWARAN.items():
        for views, steps, decibels in zip([10, 12, 15, 20, 30], counts, published, strict=True):
            psnr = experiment(256, views, f"--method {method} --iterations {steps}")["psnr"]
            print(
                f"{method:6}  {views:5}  {steps:10}   {psnr:6.1f}   "
                f"{psnr + 48.13:13.1f}   {decibels}"
            )


if __name__ == "__main__":
    with workspace():
        main()
