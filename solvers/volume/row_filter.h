/* A convolution along the detector's rows, with zeros beyond their ends. */
#ifndef TQ_SOLVERS_VOLUME_ROW_FILTER_H
#define TQ_SOLVERS_VOLUME_ROW_FILTER_H

#include "solvers/fourier/fft_plans.h"

typedef struct tq_row_filter {
    tq_call *call;
    int64_t period;
    double *response; /* at each frequency up to period / 2; the caller fills it */
    fftwf_plan forward, backward;
} tq_row_filter;

/* No value wraps round onto one that is up to `reach` away. On failure too, it must be closed. */
tq_status tq_row_filter_open(tq_call *call, int64_t reach, tq_row_filter *filter);
void tq_row_filter_close(tq_row_filter *filter);

/* The bytes of a worker's workspace, and the line of zeros in it that is to be filled. */
int64_t tq_row_filter_workspace(const tq_row_filter *filter);
float *tq_row_filter_line(const tq_row_filter *filter, void *workspace);

void tq_filter_row(const tq_row_filter *filter, float *line);

#endif
