/* A line crosses each gap between two knots in one stretch, on which four splines are cubics in r.
 * Gauss's rule takes the stretch's first four moments, for several lines side by side. */
#include "solvers/harmonic/line_integrals.h"

#include "base/math/fast_math.h"

#include <stdlib.h>
#include <string.h>

enum { LANES = 8, BELOW = 2, ABOVE = 3 }; /* the last two: rings beyond each end that get weights */
#define LONGEST_PIECE 1.6F                /* in rings */
#define WIDEST_PHASE 3.5F                 /* of the wave along a piece, in radians */

typedef float lanes[LANES];

int64_t tq_line_integrals_workspace(const tq_polar_model *m) {
    return (m->rings + BELOW + ABOVE) * (int64_t)sizeof(lanes) + TQ_LINE;
}

/* moment[p] += weight * u^p * cos(order * angle) at t, where u is the radius beyond the knot. */
TQ_SPECIALISED void add_point(float order, float knot, const lanes s, const lanes from,
                              const lanes length, float place, float weight, lanes moment[4]) {
#pragma omp simd
    for (int l = 0; l < LANES; l++) {
        float t = from[l] + place * length[l];
        float u = sqrtf(s[l] * s[l] + t * t) - knot;
        bool steep = t > s[l];
        float turns = tq_turns_of_slope((steep ? s[l] : t) / (steep ? t : s[l]));
        float wave = weight * tq_cos_turns(order * (steep ? 0.25F - turns : turns));
        moment[0][l] += wave;
        moment[1][l] += wave * u;
        moment[2][l] += wave * u * u;
        moment[3][l] += wave * u * u * u;
    }
}

/* `sum` starts at the first of the four splines. The line's two halves are alike. */
TQ_SPECIALISED void add_stretch(float order, float knot, const lanes s, const lanes from,
                                const lanes to, lanes *sum) {
    const float place[] = {0.1127016654F, 0.5F, 0.8872983346F},
                weight[] = {5.0F / 18, 8.0F / 18, 5.0F / 18};
    lanes length, moment[4] = {{0}};
    float most = 0;
#pragma omp simd reduction(max : most)
    for (int l = 0; l < LANES; l++) {
        float waviness = order * s[l] / (WIDEST_PHASE * (s[l] * s[l] + from[l] * from[l]));
        length[l] = to[l] - from[l];
        float wanted = length[l] * (waviness > 1 / LONGEST_PIECE ? waviness : 1 / LONGEST_PIECE);
        most = wanted > most ? wanted : most;
    }
    int pieces = 1 + (int)most;
    float share = 1 / (float)pieces;
    for (int piece = 0; piece < pieces; piece++)
        for (int k = 0; k < 3; k++)
            add_point(order, knot, s, from, length, ((float)piece + place[k]) * share, weight[k],
                      moment);
#pragma omp simd
    for (int l = 0; l < LANES; l++) {
        float scale = 2 * length[l] * share / 6;
        float m0 = moment[0][l], m1 = moment[1][l], m2 = moment[2][l], m3 = moment[3][l];
        sum[0][l] += scale * (m0 - 3 * m1 + 3 * m2 - m3);
        sum[1][l] += scale * (4 * m0 - 6 * m2 + 3 * m3);
        sum[2][l] += scale * (m0 + 3 * m1 + 3 * m2 - 3 * m3);
        sum[3][l] += scale * m3;
    }
}

/* Where each line reaches a radius; 0 if it passes outside. */
TQ_SPECIALISED void reach(float radius, const lanes s, lanes t) {
#pragma omp simd
    for (int l = 0; l < LANES; l++)
        t[l] = sqrtf(radius > s[l] ? (radius - s[l]) * (radius + s[l]) : 0);
}

/* Fills sum[j] for the rings of this order. The distances are positive, and rise. */
TQ_VECTORISED static void integrate(int64_t order, int64_t rings, const lanes s, lanes *sum) {
    int64_t inner = tq_max(tq_first_ring(order) - 2, (int64_t)floorf(s[0] - 0.5F));
    lanes from, to;
    memset(sum - BELOW, 0, (size_t)(rings + BELOW + ABOVE) * sizeof *sum);
    reach((float)inner + 0.5F, s, from);
    for (int64_t j = inner; j <= rings; j++) {
        reach((float)j + 1.5F, s, to);
        add_stretch((float)llabs(order), (float)j + 0.5F, s, from, to, sum + j - 1);
        memcpy(from, to, sizeof from);
    }
    /* Across the axis, a spline comes back with the order's parity. */
    for (int j = 0; j < BELOW; j++)
        for (int l = 0; l < LANES; l++)
            sum[j][l] += order % 2 ? -sum[-1 - j][l] : sum[-1 - j][l];
}

/* Row r of A gains gain[r] times the integrals of its line. */
TQ_SPECIALISED void add_rows(tq_type type, const lanes *sum, int rows_per_bin, const float *gain,
                             tq_matrix a) {
    for (int64_t j = 0; j < a.cols; j++)
        for (int r = 0; r < a.rows; r++) {
            int64_t at = r + j * a.col_step;
            tq_store_value(a.data, type, at,
                           tq_load(a.data, type, at) + gain[r] * sum[j][r / rows_per_bin]);
        }
}

/* A fan's mirrored rays have exp(+-i m psi) K, whose sum and difference are real. */
static void add_lines(const tq_polar_model *m, int64_t order, double position, double share,
                      tq_matrix a, lanes *sum) {
    lanes s;
    float gain[2 * LANES];
    for (int64_t l = 0; l < LANES; l++) {
        tq_polar_line line = tq_polar_line_at(m, fmin(position + (double)l, (double)m->bins));
        double phase = -(double)order * (line.fan_angle + M_PI_2);
        s[l] = (float)line.distance;
        gain[2 * l] = (float)(m->source > 0 ? share * M_SQRT2 * cos(phase) : share);
        gain[2 * l + 1] = (float)(m->source > 0 ? share * M_SQRT2 * sin(phase) : share);
    }
    integrate(order, m->rings, s, sum);
    const lanes *first = sum + tq_first_ring(order);
    if (m->source > 0)
        add_rows(a.type, first, 2, gain, a);
    else
        add_rows(a.type, first, 1, gain, a);
}

/* Two lines stand for the width of a bin, unless it is narrow beside a ring. */
void tq_line_integrals(const tq_polar_model *m, int64_t order, int64_t first_row, tq_matrix a,
                       void *workspace) {
    lanes *sum = (lanes *)tq_align(workspace, TQ_LINE) + BELOW;
    int64_t rows_per_bin = tq_block_rows(m) / m->bins, at_once = LANES * rows_per_bin;
    int lines = tq_polar_line_at(m, 1).distance > 0.6 ? 2 : 1;
    tq_matrix_zero(a);
    for (int64_t row = 0; row < a.rows; row += at_once) {
        int64_t bin = (first_row + row) / rows_per_bin;
        for (int line = 0; line < lines; line++)
            add_lines(m, order, (double)bin + (line + 0.5) / lines, 1.0 / lines,
                      tq_rows(a, row, tq_min(at_once, a.rows - row)), sum);
    }
}
