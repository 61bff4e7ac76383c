/* A scan that is opened and examined from a sample, and quick slices of it. */
#ifndef TQ_JOBS_LOOK_FIRST_LOOK_H
#define TQ_JOBS_LOOK_FIRST_LOOK_H

#include "jobs/context/job.h"
#include "jobs/scan/sinogram_reading.h"

typedef struct tq_look {
    tq_context *context;
    tq_scan_options options; /* as they were given */
    tq_sinograms scan;
    tq_geometry geometry;
    float *sinogram; /* of the slice that was loaded */
    float *image;
} tq_look;

/* Opens the files, and then examines them. The geometry may be NULL. Unless it `needs_slices`, only
 * the middle sinogram can be loaded. On failure too, it must be closed. */
tq_status tq_look_open(tq_context *context, const tq_geometry *described, const tq_data *scan,
                       const tq_scan_options *options, tq_look *look);
tq_status tq_look_examine(tq_look *look, const tq_geometry *described, bool needs_slices);

void tq_look_close(tq_look *look);

/* The centre that recon would use, as a column of the whole detector. */
double tq_look_center(const tq_look *look);

/* Makes the image of one of the slices that are wanted, and gives its number among all. */
tq_status tq_look_at_slice(tq_look *look, int64_t slice, int64_t *number);

/* The sinogram on which to try centres, among those that can be loaded. */
int64_t tq_look_middle(const tq_look *look);
tq_status tq_look_load(tq_look *look, int64_t slice);

/* Makes the image of the loaded slice, by filtered back-projection about this centre. */
tq_status tq_look_reconstruct(tq_look *look, double center, tq_filter filter);

#endif
