/* The steps that need whole projections. They come after the examination, and before any method. */
#ifndef TQ_JOBS_SCAN_WHOLE_VIEWS_H
#define TQ_JOBS_SCAN_WHOLE_VIEWS_H

#include "jobs/scan/sinograms.h"

/* Turns a tilted scan upright, where that saves reading, and retrieves the phase for --paganin. */
tq_status tq_prepare_whole_views(tq_sinograms *sinograms);

/* Fills the store of prepared rows, unless that has been done. */
tq_status tq_keep_prepared_rows(tq_sinograms *sinograms);

#endif
