/* What calibration has found, kept in a hidden file beside the output until that is whole. A job
 * that resumes then repeats only the last round of the examination. */
#ifndef TQ_JOBS_EXAMINE_FIT_KEPT_CALIBRATION_H
#define TQ_JOBS_EXAMINE_FIT_KEPT_CALIBRATION_H

#include "jobs/examine/examination.h"

/* Differs if the files, the options or the geometry do. 0 if nothing can be kept. */
uint64_t tq_calibration_key(const tq_sinograms *scan, const tq_geometry *described, bool fixed);

/* Sets the scan's revision and the history, unless the file is missing, damaged or another job's.
 */
tq_status tq_recall_calibration(tq_sinograms *scan, uint64_t key, tq_history *history);

/* The job can do without the file, and so goes on if it cannot be written. */
tq_status tq_keep_calibration(const tq_sinograms *scan, uint64_t key, const tq_history *history);

#endif
