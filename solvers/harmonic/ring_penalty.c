#include "solvers/harmonic/ring_penalty.h"

#include <string.h>

enum { BAND = 4, POINTS = 4 };

/* Row j of the lower triangle: entry (j, j - d) is at [d]. */
typedef double band_row[BAND];

int64_t tq_ring_penalty_workspace(const tq_polar_model *m) {
    return m->rings * (int64_t)sizeof(band_row);
}

/* The splines of rings knot - 1 to knot + 2 at u beyond the knot's radius. Those across the axis
 * are added to their mirror images. */
static void evaluate_splines(int64_t knot, double u, double parity, double value[BAND],
                             double slope[BAND]) {
    double v = 1 - u;
    value[0] = v * v * v / 6;
    value[1] = (3 * u * u * u - 6 * u * u + 4) / 6;
    value[2] = (3 * v * v * v - 6 * v * v + 4) / 6;
    value[3] = u * u * u / 6;
    slope[0] = -v * v / 2;
    slope[1] = (3 * u * u - 4 * u) / 2;
    slope[2] = (4 * v - 3 * v * v) / 2;
    slope[3] = u * u / 2;
    for (int64_t ring = knot - 1; ring < 0; ring++) {
        value[-ring - knot] += parity * value[ring - knot + 1];
        slope[-ring - knot] += parity * slope[ring - knot + 1];
    }
}

static void add_point(const tq_polar_model *m, int64_t order, int64_t knot, double r, double length,
                      band_row *p) {
    int64_t first = tq_first_ring(order);
    bool gradient = m->penalty == TQ_PENALTY_GRADIENT;
    double of_values = gradient ? pow((double)order / r, 2) + TQ_IDENTITY_TRACE : 1;
    double area = 2 * M_PI * r * length, value[BAND], slope[BAND];
    evaluate_splines(knot, r - (double)knot - 0.5, order % 2 ? -1 : 1, value, slope);
    for (int a = 0; a < BAND && knot - 1 + a < m->rings; a++)
        for (int b = a; b >= 0 && knot - 1 + b >= first; b--)
            p[knot - 1 + a - first][a - b] +=
                area * (of_values * value[a] * value[b] + (gradient ? slope[a] * slope[b] : 0));
}

/* By Gauss's rule between each two knots. */
static void assemble(const tq_polar_model *m, int64_t order, band_row *p) {
    static const double place[POINTS] = {0.0694318442029737, 0.3300094782075719, 0.6699905217924281,
                                         0.9305681557970263};
    static const double weight[POINTS] = {0.1739274225687269, 0.3260725774312731,
                                          0.3260725774312731, 0.1739274225687269};
    int64_t first = tq_first_ring(order);
    memset(p, 0, (size_t)(m->rings - first) * sizeof *p);
    for (int64_t knot = tq_max(-1, first - 2); knot <= m->rings; knot++) {
        double from = fmax(0, (double)knot + 0.5), length = (double)knot + 1.5 - from;
        for (int k = 0; k < POINTS; k++)
            add_point(m, order, knot, from + place[k] * length, weight[k] * length, p);
    }
}

static void cholesky(int64_t count, band_row *l) {
    for (int64_t j = 0; j < count; j++)
        for (int64_t d = tq_min(j, BAND - 1); d >= 0; d--) {
            double rest = l[j][d];
            for (int64_t e = d + 1; e < BAND && e <= j; e++)
                rest -= l[j][e] * l[j - d][e - d];
            l[j][d] = d ? rest / l[j - d][0] : sqrt(rest);
        }
}

/* Column `at` becomes the weighted sum of itself and three others. */
TQ_SPECIALISED void combine_as(tq_type type, tq_matrix a, const int64_t at[BAND],
                               const double weight[BAND]) {
#pragma omp simd
    for (int64_t i = 0; i < a.rows; i++) {
        double sum = 0;
        for (int d = 0; d < BAND; d++)
            sum += weight[d] * tq_load(a.data, type, at[d] + i);
        tq_store_value(a.data, type, at[0] + i, sum);
    }
}

TQ_VECTORISED static void substitute(const band_row *l, bool forward, tq_matrix a) {
    for (int64_t step = 0; step < a.cols; step++) {
        int64_t j = forward ? step : a.cols - 1 - step, at[BAND];
        double weight[BAND] = {1 / l[j][0]};
        for (int64_t d = 0; d < BAND; d++) {
            int64_t other = d > step ? j : forward ? j - d : j + d;
            at[d] = other * a.col_step;
            if (other != j)
                weight[d] = -l[tq_max(j, other)][d] / l[j][0];
        }
        if (a.type == TQ_FLOAT32)
            combine_as(TQ_FLOAT32, a, at, weight);
        else
            combine_as(TQ_FLOAT64, a, at, weight);
    }
}

void tq_divide_by_penalty(const tq_polar_model *m, int64_t order, bool transpose, tq_matrix a,
                          void *workspace) {
    assemble(m, order, workspace);
    cholesky(a.cols, workspace);
    substitute(workspace, transpose, a);
}
