/* One slice about each of several centres, and how sharp each is. */
#ifndef TQ_JOBS_LOOK_SWEEP_H
#define TQ_JOBS_LOOK_SWEEP_H

#include "formats/writer.h"
#include "jobs/look/first_look.h"

typedef struct tq_sweep {
    int64_t slice; /* among those of the scan that are used */
    int64_t count, sharpest;
    double *center, *score; /* in one piece; free the first with tq_free() */
} tq_sweep;

/* Lists the centres from `first` up to `end`, and leaves out those off the detector. */
tq_status tq_sweep_open(tq_look *look, double first, double end, double step, tq_sweep *sweep);

/* The scores are relative to the best. If there is a writer, it gets the slices with their labels.
 */
tq_status tq_sweep_run(tq_look *look, tq_sweep *sweep, tq_writer *writer);

#endif
