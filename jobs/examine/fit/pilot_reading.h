/* Pilots of a scan that is being examined, with all its corrections so far. */
#ifndef TQ_JOBS_EXAMINE_FIT_PILOT_READING_H
#define TQ_JOBS_EXAMINE_FIT_PILOT_READING_H

#include "calibration/trial.h"
#include "jobs/examine/examination.h"

enum { TQ_PILOT_VIEWS = 400, TQ_PILOT_COLUMNS = 256 };

/* Each is a limit. The scan and the budget may give less. */
typedef struct tq_pilot_request {
    int64_t rows, row_bin, views;
    double middle;    /* the detector's row about which it lies */
    double hardening; /* to be undone beyond the scan's own */
} tq_pilot_request;

/* On failure too, the pilot must be freed. It has no rows if the budget has room for none. */
tq_status tq_read_pilot(tq_examination *e, tq_pilot_request request, tq_pilot *pilot);

/* The same from the rows of the sample, with up to so many views and columns. */
tq_status tq_pilot_of_sample(const tq_examination *e, int64_t views, int64_t columns,
                             tq_pilot *pilot);

/* A pilot with the examination's rays. Of a cone, only the rows that are nearly fans are judged. */
tq_subject tq_subject_of(const tq_examination *e, const tq_pilot *pilot);

#endif
