/* A small grey picture of a large array, for a web page. */
#ifndef TQ_JOBS_LOOK_THUMBNAIL_H
#define TQ_JOBS_LOOK_THUMBNAIL_H

#include "base/matrix.h"

#include <stdio.h>

typedef struct tq_thumbnail {
    tq_call *call;
    int64_t source_rows, source_cols, rows, cols;
    double *mean;
} tq_thumbnail;

/* For an array of this shape. On failure too, it must be finished. */
tq_status tq_thumbnail_begin(tq_call *call, int64_t rows, int64_t cols, tq_thumbnail *thumbnail);

/* Takes some of the array's rows, from `first` on. */
void tq_thumbnail_add(tq_thumbnail *thumbnail, int64_t first, tq_matrix rows);

/* Prints it as a PNG in a data URL, unless the call has failed, and frees it. */
tq_status tq_thumbnail_finish(tq_thumbnail *thumbnail, FILE *out);

#endif
