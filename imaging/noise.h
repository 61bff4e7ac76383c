/* What a few sinograms say about how to regularise, and about the object's width. */
#ifndef TQ_IMAGING_NOISE_H
#define TQ_IMAGING_NOISE_H

#include "base/view.h"
#include "matgen/geometry.h"

/* The power of two by which to multiply `lambda` for the least expected error in the image. The
 * steps are coarse, so that like scans share a factor. */
double tq_noise_factor(tq_call *call, const tq_geometry *geometry, tq_penalty penalty,
                       double lambda, const float *sinograms, int64_t count);

/* Whether the object reaches past the detector in more than a few views. Of a detector that is far
 * off centre, only the outer end counts. */
bool tq_is_truncated(const tq_geometry *geometry, const float *sinograms, int64_t count);

/* The share of a sinogram's norm that is noise, or detail finer than `reach` bins. No image can be
 * expected to explain that. Always above zero. */
double tq_roughness(tq_view sinogram, int64_t reach);

#endif
