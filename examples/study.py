"""Factors a fan-beam scanner, and then solves a study with that factor."""

import tempfile

import numpy as np

import tomoqr

scanner = tomoqr.Geometry(
    beam="fan", detectors=129, count=64, size=64, source_to_axis=250, source_to_detector=500
)
images = np.random.default_rng(0).random((100, 64, 64))
y, x = np.ogrid[-31.5:32, -31.5:32]
images *= x**2 + y**2 <= 32**2  # the default support is the inscribed disc
sinograms = tomoqr.project(images, scanner)

with tempfile.TemporaryDirectory() as folder:
    tomoqr.factor(scanner, folder, lam=0, memory="256M")
    solved = tomoqr.Factor.open(folder).solve(sinograms)

error = np.abs(solved - images).max()
print(f"{len(solved)} slices, largest error {error:.0e}")
assert error < 1e-8
