/* The part of a sinogram that no object can explain.
 *
 * For an object within the radius R, the moment a_n(t) = integral of p(s, t) U_n(s / R) ds is a
 * trigonometric polynomial in the angle t, of the degree n and with n's parity; U_n is Chebyshev's
 * polynomial of the second kind. These are the conditions of Helgason and Ludwig (Natterer, The
 * Mathematics of Computerized Tomography, II.4), and they are all there are. So the residual is
 * each moment less its best such polynomial. It needs no image, and has no error of pixels.
 *
 * If the detector cuts the object off, waves under a window take the place of U_n. A wave of k
 * radians a column then allows the degree k R, which says less. */
#ifndef TQ_CALIBRATION_CONSISTENCY_H
#define TQ_CALIBRATION_CONSISTENCY_H

#include "calibration/harmonics.h"
#include "calibration/parallel_lines.h"

enum { TQ_MOST_ORDERS = 192 };

typedef struct tq_order {
    int64_t number;    /* n */
    int64_t harmonics; /* that it may have */
    /* What its residual keeps of white noise with the variance 1: as a sum of squares, and as one
     * of second differences along the views, over 6. */
    double freedom, bend_freedom;
} tq_order;

typedef struct tq_consistency {
    tq_parallel_lines lines;
    int64_t orders; /* 0 if the views are too few for any */
    tq_order order[TQ_MOST_ORDERS];
    tq_matrix tests;  /* [column, order], each of the length 1 */
    tq_matrix steady; /* [view, order]: the way in which a stripe shows, which counts less */
    struct {
        int64_t first, count; /* of the orders */
        tq_matrix basis;      /* [view, harmonic] */
    } family[TQ_PARITIES];
    int64_t coefficients; /* the most that a family has */
} tq_consistency;

/* With at most so many orders. On failure too, it must be freed. */
tq_status tq_consistency_create(tq_call *call, const tq_pilot *pilot, const tq_beam *beam,
                                const tq_outline *outline, int64_t orders, tq_consistency *c);
void tq_consistency_free(tq_call *call, tq_consistency *c);

/* The floats in the moments of a row, as [order][view]; and those that `work` holds below. */
static inline int64_t tq_moment_count(const tq_consistency *c) {
    return c->orders * c->lines.views;
}

static inline int64_t tq_consistency_work(const tq_consistency *c) {
    return tq_max(c->coefficients, c->lines.taps ? c->lines.views * c->lines.columns : 0);
}

/* The moments of a row's sinogram, and the adjoint of taking them. */
void tq_take_moments(const tq_consistency *c, const float *sinogram, float *moments, float *work);
void tq_spread_moments(const tq_consistency *c, const float *moments, float *sinogram, float *work);

/* Leaves their residual. This is its own adjoint. */
void tq_keep_inconsistent(const tq_consistency *c, float *moments, float *work);

#endif
