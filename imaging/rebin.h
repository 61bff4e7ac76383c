/* Single-slice rebinning: from a helical scan to the fan-beam sinograms of its slices. */
#ifndef TQ_IMAGING_REBIN_H
#define TQ_IMAGING_REBIN_H

#include "matgen/helix.h"

/* Fills [count][views][detectors] for the slices at the rising positions z, with the views spread
 * evenly over a turn from 0 degrees. `work` has room for tq_rebin_work numbers. */
void tq_rebin_to_fans(const tq_geometry *helical, const tq_cone_port *scan, const double *z,
                      int64_t count, int64_t views, double *work, double *sinograms);
int64_t tq_rebin_work(const tq_geometry *helical, int64_t count, int64_t views);

/* How much the two measurements of each line in such a sinogram differ, relative to its norm. */
double tq_opposite_mismatch(const tq_geometry *helical, int64_t views, const double *sinogram);

#endif
