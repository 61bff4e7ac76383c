/* A preconditioner for a scanner's least-squares problem. A'A blurs every pixel in about the same
 * way, so one pair of FFTs all but undoes A'A + mu^2 L'L. */
#ifndef TQ_SOLVERS_ITERATIVE_BLUR_INVERSE_H
#define TQ_SOLVERS_ITERATIVE_BLUR_INVERSE_H

#include "matgen/geometry.h"

#include <fftw3.h>

typedef struct tq_blur_inverse {
    tq_call *call;
    const tq_geometry *g;
    int64_t side;
    float *gain; /* of each frequency */
    fftwf_plan forward, backward;
    bool known;
} tq_blur_inverse;

/* From this size on, a workspace of two images in double precision is enough for the FFTs. */
enum { TQ_LEAST_DEBLURRED_SIZE = 64 };

/* On failure too, it must be closed. */
tq_status tq_blur_inverse_open(tq_call *call, const tq_geometry *geometry,
                               tq_blur_inverse *inverse);
void tq_blur_inverse_close(tq_blur_inverse *inverse);

/* From A'A times the pixel at row and column size / 2, and the gradient penalty's weight. */
void tq_learn_blur(tq_blur_inverse *inverse, const double *blurred_point, double mu, double *work);

/* The image has this norm. The result is zero outside the support. */
void tq_undo_blur(const tq_blur_inverse *inverse, const double *image, double norm, double *result,
                  double *work);

#endif
