/* Sorts a fan's rays into parallel views. Each column keeps its distance from the axis, and is
 * interpolated between the views. */
#ifndef TQ_CALIBRATION_PARALLEL_LINES_H
#define TQ_CALIBRATION_PARALLEL_LINES_H

#include "calibration/beam.h"
#include "imaging/statistics.h"

typedef struct tq_parallel_lines {
    int64_t first, views; /* the run of the pilot's views whose direction all columns have */
    int64_t pilot_views, columns;

    /* The pilot's views in order, and round the circle again at both ends of a closed turn. */
    int64_t listed, *view;
    double *radians;

    struct tq_line_taps {
        int32_t first; /* in that list */
        float weight[TQ_CUBIC_TAPS];
    } * taps; /* [view][column]; NULL for a parallel beam, which needs nothing done */

    /* What interpolation leaves of white noise: of its power, and of that of its second differences
     * along the views. */
    double noise_gain, bend_gain;
} tq_parallel_lines;

/* On failure too, they must be freed. */
tq_status tq_parallel_lines_create(tq_call *call, const tq_pilot *pilot, const tq_beam *beam,
                                   tq_parallel_lines *lines);
void tq_parallel_lines_free(tq_call *call, tq_parallel_lines *lines);

/* From a fan's sinogram to the parallel one, and the adjoint of that. */
void tq_to_parallel(const tq_parallel_lines *lines, const float *fan, float *parallel);
void tq_from_parallel(const tq_parallel_lines *lines, const float *parallel, float *fan);

#endif
