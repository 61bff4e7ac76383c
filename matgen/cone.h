/* The scan of a volume: a circular cone beam, laminography, or poses. A fan or a parallel beam sums
 * up its middle plane. docs/cone.md and docs/poses.md give the conventions. */
#ifndef TQ_MATGEN_CONE_H
#define TQ_MATGEN_CONE_H

#include "matgen/helix.h"

/* The description of that fan. It borrows the angles. */
tq_geometry tq_cone_fan(const tq_geometry *described);

/* Adds the rows and the slices to a complete fan, whose angles it borrows. `rows` are the scan's,
 * or 0 without one. They are binned as its detectors were. */
tq_status tq_cone_complete(tq_call *call, const tq_geometry *described, const tq_geometry *fan,
                           int64_t rows, int64_t bin, tq_geometry *cone);

/* The next three are exact for a plain cone. For other scans, the last two give all there are. */

/* The rows that rays through heights from `low` to `high` may meet, with their neighbours. They
 * may lie off the detector. */
tq_range tq_cone_rows_between(const tq_geometry *cone, double low, double high);

/* Those on the detector that some slices need; at least one. */
tq_range tq_cone_rows_for(const tq_geometry *cone, tq_range slices);

/* The slices that these rows' rays cross inside the image. They may lie beyond the volume. */
tq_range tq_cone_slices_for(const tq_geometry *cone, tq_range rows);

/* Fails unless each of these slices can be solved as a fan: its rays must not leave it by more than
 * one slice's spacing anywhere in the image. `method` is for the message. */
tq_status tq_require_narrow_cone(tq_call *call, const tq_geometry *cone, tq_range slices,
                                 const char *method);

/* The voxels in some slices, times the views: the work of one back-projection. */
double tq_cone_updates(const tq_geometry *cone, int64_t slices);

/* The last index that a range with an end takes. */
static inline int64_t tq_last_of(tq_range range) {
    return range.end - 1 - (range.end - 1 - range.first) % tq_max(1, range.step);
}

#endif
