/* What calibration has found that a scan's files and options do not say. The scan is opened again
 * with it, so that every check and method then takes it for granted. All zeros is nothing. */
#ifndef TQ_JOBS_SCAN_REVISION_H
#define TQ_JOBS_SCAN_REVISION_H

#include "jobs/scan/fields.h"

typedef struct tq_revision {
    tq_label axes;          /* as --axes has them, or empty */
    double step;            /* degrees from one view to the next */
    bool reverses;          /* the angles */
    double source_distance; /* in columns at the axis, of a cone or fan that nothing declares */

    bool has_level_row, has_tilt;
    double level_row, tilt; /* a cone's row in the source's plane, and its roll in degrees */

    double hardening;
    double (*shift)[2]; /* for each view that is read, on top of those of --shifts */
    int64_t spare_rows; /* to read beyond the slices, for shifts in rows */

    tq_flat_patterns patterns;
    double *pattern_amount; /* [view][TQ_MOST_FLAT_PATTERNS] */
} tq_revision;

static inline void tq_revision_clear(tq_call *call, tq_revision *r) {
    tq_free(call, r->shift);
    tq_free(call, r->patterns.weight);
    tq_free(call, r->pattern_amount);
    *r = (tq_revision){0};
}

#endif
