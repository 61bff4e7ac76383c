/* A preconditioner for a scanner's least-squares problem. A'A blurs every pixel in about the same
 * way, so one pair of FFTs all but undoes A'A + mu^2 L'L. */
#ifndef TQ_SOLVERS_ITERATIVE_BLUR_INVERSE_H
#define TQ_SOLVERS_ITERATIVE_BLUR_INVERSE_H

#include "solvers/iterative/iterative.h"

#include <fftw3.h>

typedef struct tq_blur_inverse {
    tq_call *call;
    const tq_geometry *g;
    int64_t side;
    float *gain; /* of each frequency */
    fftwf_plan forward, backward;
} tq_blur_inverse;

/* From this size on, a workspace of two images in double precision is enough for the FFTs. */
enum { TQ_LEAST_DEBLURRED_SIZE = 64 };

/* On failure too, it must be closed. */
tq_status tq_blur_inverse_open(tq_call *call, const tq_geometry *geometry,
                               tq_blur_inverse *inverse);
void tq_blur_inverse_close(tq_blur_inverse *inverse);

/* For an open iteration in ordinary memory, whose model is the inverse. The first measures the blur
 * of the middle pixel. The second is the preconditioner. */
void tq_learn_blur(tq_iteration *it);
void tq_undo_blur(tq_iteration *it);

#endif
