"""FDK by the Reconstruction Toolkit, for a centred detector and a full turn."""

import time

import itk
import numpy as np
from itk import RTK


def fdk(views, keys):
    """From [row, view, detector] to a volume in our order, and the seconds that it took."""
    geometry = RTK.ThreeDCircularProjectionGeometry.New()
    for view in range(keys["count"]):
        geometry.AddProjection(
            keys["source_to_axis"], keys["source_to_detector"], view * keys["step"]
        )

    def image(array, spacing):
        made = itk.image_from_array(np.ascontiguousarray(array, "f4"))
        made.SetSpacing([spacing] * 3)
        made.SetOrigin([-spacing * (n - 1) / 2 for n in array.shape[::-1]])
        return made

    empty = np.zeros((keys["size"], keys["slices"], keys["size"]), "f4")
    job = RTK.FDKConeBeamReconstructionFilter[itk.Image[itk.F, 3]].New()
    job.SetInput(0, image(empty, keys["pixel_size"]))
    job.SetInput(1, image(views.transpose(1, 0, 2), keys["detector_spacing"]))
    job.SetGeometry(geometry)
    began = time.perf_counter()
    job.Update()
    seconds = time.perf_counter() - began
    return itk.array_from_image(job.GetOutput()).transpose(1, 0, 2), seconds
