/* Phase retrieval from one distance (Paganin, Mayo, Gureyev, Miller and Wilkins 2002). */
#ifndef TQ_SOLVERS_FOURIER_PAGANIN_H
#define TQ_SOLVERS_FOURIER_PAGANIN_H

#include "base/float_store.h"

#include <math.h>

/* The transmission's spectrum is divided by 1 + (2 pi length f)^2, with f in cycles a pixel. In
 * space, that blurs with a kernel that falls like exp(-r / length). */
typedef struct tq_paganin {
    double length; /* pixels */
    int64_t views, rows, columns;
} tq_paganin;

/* Beyond this many pixels, the kernel has less than a ten-thousandth of its weight. */
static inline int64_t tq_paganin_reach(double length) {
    return length > 0 ? 8 + (int64_t)ceil(10 * length) : 0;
}

/* Filters line integrals [view][row][column] in place. The edges' values stand for all beyond. */
tq_status tq_retrieve_phase(tq_call *call, tq_paganin paganin, tq_float_store *views);

#endif
