/* On a short arc, sines and cosines are nearly dependent, and orthogonalising them would lose all
 * digits. So, as in Arnoldi's method, each vector is an earlier one times a cosine. */
#include "calibration/harmonics.h"

#include "tasks/cpu/blas.h"

#include <math.h>

enum { NEIGHBOURS = 4 }; /* all but rounding errors lie along so many of the latest vectors */

#define DEPENDENT 1e-5 /* of a vector's length: what is left of it is rounding */

static void take_out(tq_matrix earlier, tq_matrix vector, double *along) {
    tq_matrix shares = tq_by_columns(along, TQ_FLOAT64, earlier.cols, 1);
    if (earlier.cols == 0)
        return;
    tq_matrix_zero(shares);
    tq_blas_gemm(1, tq_transposed(earlier), vector, 1, shares);
    tq_blas_gemm(-1, earlier, shares, 1, vector);
}

static void build(const double *radians, tq_parity parity, tq_matrix q, double *cosine,
                  double *along) {
    double step = parity == TQ_EITHER ? 1 : 2, lowest = parity == TQ_EVEN ? 2 : 1;
    int64_t first_wave = parity != TQ_ODD;
    for (int64_t v = 0; v < q.rows; v++)
        cosine[v] = cos(step * radians[v]);
    for (int64_t j = 0; j < q.cols; j++) {
        double *vector = tq_cols(q, j, 1).data;
        for (int64_t v = 0; v < q.rows; v++)
            vector[v] = j < first_wave        ? 1
                        : j == first_wave     ? cos(lowest * radians[v])
                        : j == first_wave + 1 ? sin(lowest * radians[v])
                                              : cosine[v] * vector[v - 2 * q.rows];
        int64_t latest = tq_min(j, NEIGHBOURS);
        take_out(tq_cols(q, j - latest, latest), tq_cols(q, j, 1), along);
        take_out(tq_cols(q, 0, j), tq_cols(q, j, 1), along);
        double length = sqrt(tq_dot(vector, vector, q.rows));
        for (int64_t v = 0; v < q.rows; v++)
            vector[v] *= length > DEPENDENT ? 1 / length : 0;
    }
}

tq_status tq_find_harmonics(tq_call *call, const double *radians, tq_parity parity,
                            tq_matrix basis) {
    int64_t size = basis.rows * basis.cols;
    double *work = tq_alloc(call, size + basis.rows + basis.cols, sizeof *work);
    if (work) {
        tq_matrix exact = tq_by_columns(work, TQ_FLOAT64, basis.rows, basis.cols);
        build(radians, parity, exact, work + size, work + size + basis.rows);
        tq_matrix_copy(exact, basis);
    }
    tq_free(call, work);
    return call->status;
}
