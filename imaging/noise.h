/* What a few sinograms say about how to regularise, and about the object's width. */
#ifndef TQ_IMAGING_NOISE_H
#define TQ_IMAGING_NOISE_H

#include "base/matrix.h"
#include "matgen/geometry.h"

/* The mean power of the views along the detector, for one value. */
typedef struct tq_view_spectrum {
    int64_t length;
    double *power; /* of each frequency up to length / 2; all 0 for very few detectors */
    double *noise; /* its part of each; in the same piece of memory */
    double floor;  /* of the shortest waves */
    double ends;   /* the mean square of the views' level at their two ends */
} tq_view_spectrum;

/* Free its power with tq_free(). Unless the sinograms `are_slices`, as the rows of laminography are
 * not, the changes between views say nothing of the noise. */
tq_status tq_measure_spectrum(tq_call *call, const tq_geometry *geometry, const float *sinograms,
                              int64_t count, bool are_slices, tq_view_spectrum *spectrum);

/* The power of the root of two by which to multiply `lambda` for the least expected error in the
 * image. The steps are coarse, so that like scans get the same sharpness. */
double tq_noise_factor(const tq_geometry *geometry, const tq_view_spectrum *spectrum,
                       tq_penalty penalty, double lambda);

/* Whether the object reaches past the detector in more than a few views. Of a detector that is far
 * off centre, only the outer end counts. */
bool tq_is_truncated(const tq_geometry *geometry, const float *sinograms, int64_t count);

/* The share of a sinogram's norm that is noise, or detail finer than `reach` bins. No image can be
 * expected to explain that. Always above zero. */
double tq_roughness(tq_matrix sinogram, int64_t reach);

#endif
