/* Means and robust measures of a list of values. */
#ifndef TQ_IMAGING_STATISTICS_H
#define TQ_IMAGING_STATISTICS_H

#include "base/matrix.h"

double tq_mean(const double *values, int64_t count);
double tq_variance(const double *values, int64_t count);

/* These reorder the values, of which there must be some. `share` runs from 0 to 1. */
double tq_quantile(double *values, int64_t count, double share);
double tq_median(double *values, int64_t count);

double tq_middle_mean(double *values, int64_t count); /* without the outer quarters */

/* Without branches, which a few values in any order would defeat. */
static inline void tq_sort_few(double *values, int count) {
    for (int end = 1; end < count; end++)
        for (int k = end; k > 0; k--) {
            double a = values[k - 1], b = values[k];
            values[k - 1] = a < b ? a : b;
            values[k] = b < a ? a : b;
        }
}

/* The standard deviation that normal values about zero would have, from the median magnitude.
 * Overwrites the values. */
double tq_robust_deviation(double *values, int64_t count);

enum { TQ_CUBIC_TAPS = 4 };

/* Lagrange's weights for the cubic through four distinct nodes. */
static inline void tq_cubic_weights(const double node[TQ_CUBIC_TAPS], double at,
                                    double weight[TQ_CUBIC_TAPS]) {
    for (int tap = 0; tap < TQ_CUBIC_TAPS; tap++) {
        double above = 1, below = 1;
        for (int other = 0; other < TQ_CUBIC_TAPS; other++) {
            above *= other == tap ? 1 : at - node[other];
            below *= other == tap ? 1 : node[tap] - node[other];
        }
        weight[tap] = above / below;
    }
}

/* The least-squares line y = level + slope (x - middle), through the means of x and y. */
typedef struct tq_line_fit {
    double middle, level, slope, correlation;
    double scatter; /* the deviation of y from the line */
    double spread;  /* the root of the sum of (x - middle)^2 */
} tq_line_fit;

tq_line_fit tq_fit_line(const double *x, const double *y, int64_t count);

#endif
