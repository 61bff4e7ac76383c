/* Sinograms in memory, as [slice][view][detector]. */
#ifndef TQ_IMAGING_STACK_H
#define TQ_IMAGING_STACK_H

#include "base/matrix.h"

typedef struct tq_stack {
    double *values;
    int64_t slices, views, detectors;
} tq_stack;

static inline double *tq_stack_row(const tq_stack *s, int64_t slice, int64_t view) {
    return s->values + (slice * s->views + view) * s->detectors;
}

static inline tq_stack tq_stack_slice(const tq_stack *s, int64_t slice) {
    return (tq_stack){tq_stack_row(s, slice, 0), 1, s->views, s->detectors};
}

/* The views of all slices. */
static inline int64_t tq_stack_rows(const tq_stack *s) {
    return s->slices * s->views;
}

#endif
