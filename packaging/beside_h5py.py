"""The main job in one process with NumPy, SciPy and h5py, which bring their own BLAS and HDF5."""

import h5py
import numpy as np
import scipy.linalg

import tomoqr

geometry = tomoqr.Geometry(detectors=64, count=100)
sinograms = tomoqr.project(None, geometry, slices=4, scale=0.05)
with h5py.File("scan.h5", "w") as scan:
    scan["exchange/data"] = 1e4 * np.exp(-sinograms.transpose(1, 0, 2))
    scan["exchange/data_white"] = np.full((2, 4, 64), 1e4)
    scan["exchange/theta"] = np.arange(100) * 1.8

tomoqr.reconstruct("scan.h5", out="images.h5", method="harmonic", cache="cache", force=True)
with h5py.File("images.h5") as images:
    again = tomoqr.project(images["data"][:], geometry)
assert scipy.linalg.norm((again - sinograms).ravel()) < 0.05 * scipy.linalg.norm(sinograms.ravel())
