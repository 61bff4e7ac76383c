#include "imaging/centroids.h"

#include "imaging/statistics.h"
#include "matgen/angles.h"

static double determinant(const double a[3], const double b[3], const double c[3]) {
    return a[0] * (b[1] * c[2] - b[2] * c[1]) - a[1] * (b[0] * c[2] - b[2] * c[0]) +
           a[2] * (b[0] * c[1] - b[1] * c[0]);
}

/* Of a view, summed over the slices. */
typedef struct moments {
    double mass, first;
    double left, right; /* its ends */
} moments;

static moments moments_of(const tq_stack *s, int64_t view, int64_t end) {
    moments m = {0};
    int64_t n = s->detectors;
    for (int64_t slice = 0; slice < s->slices; slice++) {
        const double *row = tq_stack_row(s, slice, view);
        m.left += tq_mean(row, end);
        m.right += tq_mean(row + n - end, end);
        for (int64_t k = 0; k < n; k++) {
            m.mass += row[k];
            m.first += row[k] * (double)k;
        }
    }
    return m;
}

/* With parallel rays, an object that is wholly in view, and air at zero, each view's centroid is
 * centre + x cos a + y sin a. That is exact however few the views are. Air that is not at zero
 * pulls the centroids, and counts towards the error. */
tq_center tq_fit_centroids(const tq_geometry *g, const tq_stack *s, bool *is_exact) {
    double n = (double)s->detectors, views = (double)s->views;
    double normal[4][4] = {{0}}, mass = 0, left = 0, right = 0, squares = 0;
    double last[2] = {0}, jitter = 0; /* the centroids' noise, from their second differences */
    *is_exact = true;
    for (int64_t v = 0; v < s->views; v++) {
        moments m = moments_of(s, v, tq_clamp(s->detectors / 128, 1, 16));
        double term[4] = {1, 0, 0, m.first / m.mass - n / 2};
        tq_sincos_degrees(g->angle[v], &term[1], &term[2]);
        for (int k = 0; k < 16; k++)
            normal[k / 4][k % 4] += term[k / 4] * term[k % 4] / views;
        jitter += v > 1 ? pow(term[3] - 2 * last[1] + last[0], 2) / (6 * views) : 0;
        last[0] = last[1];
        last[1] = term[3];
        *is_exact &= (fabs(m.left) + fabs(m.right)) * n < 1e-3 * m.mass;
        mass += m.mass / views;
        squares += m.mass * m.mass / views;
        left += m.left / views;
        right += m.right / views;
    }
    double volume = determinant(normal[0], normal[1], normal[2]);
    if (!(volume > 1e-5 && mass > 0 && isfinite(normal[3][3])))
        return tq_unknown_center();
    const double fit[] = {determinant(normal[3], normal[1], normal[2]) / volume,
                          determinant(normal[0], normal[3], normal[2]) / volume,
                          determinant(normal[0], normal[1], normal[3]) / volume};
    double scatter = fmax(0, normal[3][3] - fit[0] * normal[3][0] - fit[1] * normal[3][1] -
                                 fit[2] * normal[3][2]);
    double gain = (normal[1][1] * normal[2][2] - normal[1][2] * normal[1][2]) / volume;
    double pull = (fabs(left - right) * n / 12 + fabs((left + right) / 2 * fit[0])) * n / mass;
    double cut_off = n / 2 * sqrt(fmax(0, squares / (mass * mass) - 1));
    /* Noise averages over the views, but a wrong model does not. */
    double error =
        pull + sqrt(gain * (scatter / views + fmax(0, scatter - 1.5 * jitter))) + 0.1 * cut_off;
    bool in_air = fmax(fabs(left), fabs(right)) * n < 0.1 * mass;
    return (tq_center){n / 2 + fit[0], in_air ? tq_confidence_for(error, s->detectors) : 0, 0};
}
