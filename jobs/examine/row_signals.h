/* What each row of the detector measures, from a few whole frames. The sample has only three rows.
 */
#ifndef TQ_JOBS_EXAMINE_ROW_SIGNALS_H
#define TQ_JOBS_EXAMINE_ROW_SIGNALS_H

#include "jobs/scan/sinograms.h"

enum { TQ_MOST_BRIDGED_ROWS = 4 };

/* A level is what the row's brightest tenth has above the dark, in the brightest of the frames. */
typedef struct tq_row_signal {
    bool is_measured;  /* else the row cannot be read */
    double light;      /* the level in the projections */
    double beam;       /* in the flats, or without them in the projections */
    bool varies;       /* along the row, in some projection */
    int64_t margin[2]; /* the columns at each end that the beam reaches in no frame */
} tq_row_signal;

/* Returns how many runs they make. A quick look at a cone has two. */
int tq_readable_rows(const tq_sinograms *scan, tq_range runs[2]);

/* One for each row of the detector, and zeros for those that cannot be read. Free it, after
 * a failure too. */
tq_row_signal *tq_measure_row_signals(const tq_sinograms *scan);

#endif
