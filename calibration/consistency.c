#include "calibration/consistency.h"

#include "tasks/cpu/blas.h"

#include <string.h>

enum { LEAST_VIEWS = 8, MOST_HARMONICS = 400 };

/* With more harmonics for each view, too little is left to tell noise from a fault. With more
 * orders for each column of the radius, U_n swings faster at the rim than the columns follow. */
#define HARMONICS_FOR_A_VIEW 0.6
#define ORDERS_FOR_A_COLUMN 0.75

#define RIM 0.08         /* of the object's radius: the air over which the tests fade out */
#define WIDE_RADIUS 2.0  /* assumed of an object that is cut off, over the detector's reach */
#define FAR_ASIDE 0.7    /* the nearer end's reach over the farther's, of an offset detector */
#define STRIPE_SHARE 0.1 /* of the variance of one view's noise: that in the mean of ten flats */

/* Where the tests lie, as distances from the axis. */
typedef struct layout {
    bool is_whole;
    double radius;      /* of the object */
    double left, right; /* the detector's ends; the first is negative */
} layout;

static layout layout_of(const tq_pilot *p, const tq_beam *b, const tq_outline *o) {
    layout l = {tq_is_whole(o), fmax(-tq_ray_offset(b, o->first), tq_ray_offset(b, o->last)) + 1,
                tq_ray_offset(b, 0), tq_ray_offset(b, (double)(p->columns - 1))};
    bool is_aside = fmin(-l.left, l.right) < FAR_ASIDE * fmax(-l.left, l.right);
    if (!l.is_whole && (!is_aside || o->is_cut[l.right > -l.left]))
        l.radius = WIDE_RADIUS * fmax(-l.left, l.right);
    return l;
}

/* A window that is even about the axis keeps the parity, and so compares opposite rays. An offset
 * detector needs another over its whole width. */
static void window_of(const layout *l, tq_parity parity, double *from, double *to) {
    double nearer = fmin(-l->left, l->right);
    *from = parity == TQ_EITHER ? l->left : -nearer;
    *to = parity == TQ_EITHER ? l->right : nearer;
}

/* The degree that an order allows, or -1 if there is no such order. A Bessel function J_m(x) dies
 * away within a few cube roots of x beyond m = x. */
static int64_t degree_of(const layout *l, tq_parity parity, int64_t number) {
    double from, to;
    window_of(l, parity, &from, &to);
    bool is_aside = fmin(-l->left, l->right) < FAR_ASIDE * fmax(-l->left, l->right);
    if (parity == TQ_EITHER ? l->is_whole || !is_aside : number % 2 != (parity == TQ_ODD))
        return -1;
    if (l->is_whole)
        return (double)number <= ORDERS_FOR_A_COLUMN * l->radius ? number : -1;
    if (number == 0 || (double)number > ORDERS_FOR_A_COLUMN * (to - from) / 2)
        return -1;
    double phase = (double)(number + 2) * M_PI * l->radius / (to - from);
    return (int64_t)(phase + 2 * cbrt(phase));
}

/* A wave under a window has the mean zero, and so is blind to the level of the beam. */
static double test_at(const layout *l, tq_parity parity, int64_t number, double offset) {
    double from, to;
    if (l->is_whole) {
        double rim = RIM * l->radius + 1, fade = fmin(1, (l->radius + rim - fabs(offset)) / rim);
        double angle = fade > 0 ? acos(offset / (l->radius + rim)) : M_PI / 2;
        return fmax(0, fade) * sin((double)(number + 1) * angle) / sin(angle);
    }
    window_of(l, parity, &from, &to);
    double angle = M_PI * fmin(1, fmax(0, (offset - from) / (to - from)));
    return pow(sin(angle), 2) * (cos((double)number * angle) + (number == 2 ? 0.5 : 0));
}

static void choose_orders(const layout *l, int64_t asked, tq_consistency *c) {
    int64_t most = tq_min(MOST_HARMONICS, (int64_t)(HARMONICS_FOR_A_VIEW * (double)c->lines.views));
    for (tq_parity parity = 0; parity < TQ_PARITIES; parity++) {
        int64_t size = 0;
        c->family[parity].first = c->orders;
        for (int64_t number = 0; number < asked && c->orders < TQ_MOST_ORDERS; number++) {
            int64_t degree = degree_of(l, parity, number);
            if (degree < 0 || tq_harmonics_up_to(parity, degree) > most)
                continue;
            size = tq_harmonics_up_to(parity, degree);
            c->order[c->orders++] = (tq_order){number, .harmonics = size};
        }
        c->family[parity].count = c->orders - c->family[parity].first;
        c->family[parity].basis = tq_by_columns(NULL, TQ_FLOAT32, c->lines.views, size);
        c->coefficients = tq_max(c->coefficients, size * c->family[parity].count);
    }
}

/* `edge` takes the offsets of the columns' edges. */
static void fill_tests(const layout *l, const tq_beam *b, tq_parity parity, double *edge,
                       const tq_consistency *c) {
    for (int64_t k = 0; k <= c->tests.rows; k++)
        edge[k] = tq_ray_offset(b, (double)k - 0.5);
    for (int64_t n = c->family[parity].first, left = c->family[parity].count; left--; n++) {
        float *test = tq_cols(c->tests, n, 1).data;
        for (int64_t k = 0; k < c->tests.rows; k++)
            test[k] = (float)((edge[k + 1] - edge[k]) *
                              test_at(l, parity, c->order[n].number, (edge[k] + edge[k + 1]) / 2));
        double length = tq_matrix_norm(c->tests, n);
        for (int64_t k = 0; length > 0 && k < c->tests.rows; k++)
            test[k] /= (float)length;
    }
}

/* Each harmonic takes its part of the noise. */
static void count_freedom(tq_parity parity, tq_consistency *c) {
    tq_matrix basis = c->family[parity].basis;
    double freedom = (double)basis.rows * c->lines.noise_gain;
    double bend_freedom = (double)(basis.rows - 2) * c->lines.bend_gain;
    tq_order *order = c->order + c->family[parity].first;
    for (int64_t j = 0, left = c->family[parity].count; left--; order++) {
        for (; j < order->harmonics; j++) {
            const float *q = tq_cols(basis, j, 1).data;
            freedom -= tq_matrix_norm(basis, j) * c->lines.noise_gain;
            for (int64_t v = 1; v + 1 < basis.rows; v++)
                bend_freedom -= pow(q[v - 1] - 2 * q[v] + q[v + 1], 2) / 6 * c->lines.bend_gain;
        }
        order->freedom = fmax(1, freedom);
        order->bend_freedom = fmax(1, bend_freedom);
    }
}

static void take_out_harmonics(const tq_consistency *c, float *moments, float *work) {
    for (tq_parity parity = 0; parity < TQ_PARITIES; parity++) {
        tq_matrix basis = c->family[parity].basis;
        int64_t first = c->family[parity].first, count = c->family[parity].count;
        if (count == 0)
            continue;
        tq_matrix own = tq_by_columns(moments + first * basis.rows, TQ_FLOAT32, basis.rows, count);
        tq_matrix shares = tq_by_columns(work, TQ_FLOAT32, basis.cols, count);
        tq_blas_gemm(1, tq_transposed(basis), own, 0, shares);
        for (int64_t n = 0; n < count; n++)
            tq_matrix_zero(tq_part(shares, c->order[first + n].harmonics, n,
                                   basis.cols - c->order[first + n].harmonics, 1));
        tq_blas_gemm(-1, basis, shares, 1, own);
    }
}

/* A stripe adds a constant to each moment, whose residual is u. Along u, noise and stripes together
 * have the variance 1 + STRIPE_SHARE |u|^2, which I - steady steady' brings back to 1. */
static void find_steady(const tq_consistency *c, float *work) {
    float *u = c->steady.data;
    for (int64_t k = 0; k < tq_moment_count(c); k++)
        u[k] = 1;
    take_out_harmonics(c, u, work);
    for (int64_t n = 0; n < c->orders; n++, u += c->steady.rows) {
        double square = pow(tq_matrix_norm(c->steady, n), 2) + FLT_MIN;
        float scale = (float)sqrt((1 - 1 / sqrt(1 + STRIPE_SHARE * square)) / square);
        for (int64_t v = 0; v < c->steady.rows; v++)
            u[v] *= scale;
    }
}

static tq_status fill(tq_call *call, const tq_pilot *p, const tq_beam *b, const layout *l,
                      double *work, tq_consistency *c) {
    for (tq_parity parity = 0; parity < TQ_PARITIES; parity++) {
        tq_matrix *basis = &c->family[parity].basis;
        if (c->family[parity].count == 0)
            continue;
        basis->data = tq_alloc(call, basis->rows * basis->cols, sizeof(float));
        TQ_TRY(call->status);
        for (int64_t v = 0; v < basis->rows; v++)
            work[v] = tq_view_radians(b, p, c->lines.first + v);
        TQ_TRY(tq_find_harmonics(call, work, parity, *basis));
        fill_tests(l, b, parity, work, c);
        count_freedom(parity, c);
    }
    find_steady(c, (float *)work);
    return TQ_OK;
}

tq_status tq_consistency_create(tq_call *call, const tq_pilot *p, const tq_beam *b,
                                const tq_outline *outline, int64_t orders, tq_consistency *c) {
    *c = (tq_consistency){0};
    TQ_TRY(tq_parallel_lines_create(call, p, b, &c->lines));
    layout l = layout_of(p, b, outline);
    if (c->lines.views < LEAST_VIEWS)
        return TQ_OK;
    choose_orders(&l, orders, c);
    c->tests = tq_by_columns(tq_alloc(call, p->columns * c->orders, sizeof(float)), TQ_FLOAT32,
                             p->columns, c->orders);
    c->steady = tq_by_columns(tq_alloc(call, tq_moment_count(c), sizeof(float)), TQ_FLOAT32,
                              c->lines.views, c->orders);
    double *work = tq_alloc(call, p->views + p->columns + c->coefficients, sizeof *work);
    if (work)
        fill(call, p, b, &l, work, c);
    tq_free(call, work);
    return call->status;
}

void tq_consistency_free(tq_call *call, tq_consistency *c) {
    tq_parallel_lines_free(call, &c->lines);
    tq_free(call, c->tests.data);
    tq_free(call, c->steady.data);
    for (tq_parity parity = 0; parity < TQ_PARITIES; parity++)
        tq_free(call, c->family[parity].basis.data);
}

/* ---- Applying it --------------------------------------------------------------------------- */

static tq_matrix as_sinogram(const tq_consistency *c, const float *values) {
    return tq_by_rows((void *)values, TQ_FLOAT32, c->lines.views, c->lines.columns);
}

static tq_matrix as_moments(const tq_consistency *c, const float *values) {
    return tq_by_columns((void *)values, TQ_FLOAT32, c->lines.views, c->orders);
}

void tq_take_moments(const tq_consistency *c, const float *sinogram, float *moments, float *work) {
    if (c->lines.taps)
        tq_to_parallel(&c->lines, sinogram, work);
    tq_blas_gemm(1, as_sinogram(c, c->lines.taps ? work : sinogram), c->tests, 0,
                 as_moments(c, moments));
}

void tq_spread_moments(const tq_consistency *c, const float *moments, float *sinogram,
                       float *work) {
    tq_blas_gemm(1, as_moments(c, moments), tq_transposed(c->tests), 0,
                 as_sinogram(c, c->lines.taps ? work : sinogram));
    if (c->lines.taps)
        tq_from_parallel(&c->lines, work, sinogram);
}

void tq_keep_inconsistent(const tq_consistency *c, float *moments, float *work) {
    int64_t views = c->lines.views;
    const float *u = c->steady.data;
    take_out_harmonics(c, moments, work);
    for (int64_t n = 0; n < c->orders; n++, u += views, moments += views)
        tq_add_singles(-(float)tq_dot_singles(u, moments, views), u, views, moments);
}
