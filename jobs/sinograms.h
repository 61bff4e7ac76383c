/* Turns a scan into sinograms of line integrals, a few slices at a time. */
#ifndef TQ_JOBS_SINOGRAMS_H
#define TQ_JOBS_SINOGRAMS_H

#include "formats/scan.h"
#include "matgen/geometry.h"

typedef struct tq_sinograms {
    tq_call *call;
    tq_scan scan;
    tq_scan_options options;
    tq_scan_facts facts; /* before binning */
    int64_t slices, bins;
    bool intensities;
    int64_t repaired; /* values that had no logarithm */

    int64_t slices_at_once, views_at_once;
    double *work, *counts, *flat, *dark;
} tq_sinograms;

/* The geometry, if known, tells a transposed array from a wrong one. On failure too, close. */
tq_status tq_sinograms_open(tq_call *call, const tq_data *data, const tq_scan_options *options,
                            const tq_geometry *expected, tq_sinograms *sinograms);
void tq_sinograms_close(tq_sinograms *sinograms);

/* Fills [count][views][bins]. */
tq_status tq_sinograms_read(tq_sinograms *sinograms, int64_t first, int64_t count, double *values);

#endif
