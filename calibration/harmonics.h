/* Orthonormal bases for the trigonometric polynomials on any list of angles. A basis is nested: its
 * first vectors span the polynomials of each lower degree. */
#ifndef TQ_CALIBRATION_HARMONICS_H
#define TQ_CALIBRATION_HARMONICS_H

#include "base/matrix.h"

/* Which harmonics a polynomial may have. */
typedef enum tq_parity { TQ_EVEN, TQ_ODD, TQ_EITHER, TQ_PARITIES } tq_parity;

/* The vectors that reach this degree. */
static inline int64_t tq_harmonics_up_to(tq_parity parity, int64_t degree) {
    return parity == TQ_EVEN  ? 1 + degree / 2 * 2
           : parity == TQ_ODD ? (degree + 1) / 2 * 2
                              : 1 + 2 * degree;
}

/* Fills the columns of a basis in single precision, with a row for each angle. Where the angles
 * have too few directions, the last are zero. */
tq_status tq_find_harmonics(tq_call *call, const double *radians, tq_parity parity,
                            tq_matrix basis);

#endif
