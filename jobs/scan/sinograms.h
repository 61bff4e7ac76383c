/* Turns a scan into sinograms of line integrals, a few slices at a time. */
#ifndef TQ_JOBS_SCAN_SINOGRAMS_H
#define TQ_JOBS_SCAN_SINOGRAMS_H

#include "jobs/scan/helical_scan.h"

typedef struct tq_sinograms {
    tq_call *call;
    tq_scan scan;
    tq_scan_options options;
    tq_scan_facts facts; /* before any selecting or binning */
    bool intensities;
    tq_helical *helical; /* if set, its slices are rebinned to fans, which the facts describe */

    /* What comes out: `bins` detectors, the first at `shift` in the binned row. */
    int64_t slices, views, bins;
    double shift;
    int64_t repaired; /* values that had no logarithm */

    bool reads_ahead; /* the slices will be asked for one by one, in order */

    int64_t slices_at_once, views_at_once;
    int64_t held_first, held_next, held_end; /* in `counts`; those before the second are used up */
    double *work, *counts, *flat, *dark;
} tq_sinograms;

/* The geometry, if known, tells a transposed array from a wrong one. On failure too, close. */
tq_status tq_sinograms_open(tq_call *call, const tq_data *data, const tq_scan_options *options,
                            const tq_geometry *expected, tq_sinograms *sinograms);
void tq_sinograms_close(tq_sinograms *sinograms);

/* Reads the files once, to refuse NaN and to hash them. Must come before reading. */
tq_status tq_sinograms_survey(tq_sinograms *sinograms, uint64_t *hash);

/* Fills a dense view of either precision, with a sinogram [view][bin] in each column. */
tq_status tq_sinograms_read(tq_sinograms *sinograms, int64_t first, tq_view sinograms_by_columns);

/* The same for a few slices spread over the stack. What they repair is not counted. */
tq_status tq_sinograms_sample(tq_sinograms *sinograms, tq_view sinograms_by_columns);

#endif
