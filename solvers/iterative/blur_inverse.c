#include "solvers/iterative/blur_inverse.h"

#include "solvers/fourier/fft_plans.h"

#include <math.h>
#include <string.h>

static float *cleared_grid(const tq_blur_inverse *p, double *work) {
    return memset(tq_align(work, TQ_LINE), 0, (size_t)(p->side * (p->side + 2)) * sizeof(float));
}

/* The window's own spectrum is positive, so the blur's stays so when it is cut off. */
static void take_gains(tq_blur_inverse *p, const double *point, double mu, double *work) {
    int64_t n = p->g->size, side = p->side, middle = n / 2;
    float *grid = cleared_grid(p, work);
    double peak = point[middle * n + middle] > 0 ? point[middle * n + middle] : mu * mu;
    for (int64_t i = -middle; i < n - middle; i++)
        for (int64_t j = -middle; j < n - middle; j++) {
            double window = fmax(0, 1 - sqrt((double)(i * i + j * j)) / (double)middle);
            grid[(i + side) % side * (side + 2) + (j + side) % side] =
                (float)(window * window * point[(i + middle) * n + j + middle] / peak);
        }
    fftwf_execute_dft_r2c(p->forward, grid, (fftwf_complex *)grid);
    for (int64_t i = 0, k = 0; i < side; i++)
        for (int64_t j = 0; j <= side / 2; j++, k++) {
            double down = 2 * sin(M_PI * (double)i / (double)side),
                   across = 2 * sin(M_PI * (double)j / (double)side);
            double penalty = mu * mu / peak * (down * down + across * across);
            p->gain[k] = (float)(1 / (fmax(1e-3, grid[2 * k]) + penalty));
        }
}

void tq_learn_blur(tq_iteration *it) {
    int64_t size = it->geometry->size;
    it->count = 1;
    it->direction.values[size / 2 * size + size / 2] = 1;
    tq_bidiagonalise(it, (const double[]){0});
    take_gains(it->model, it->z.values, it->lambda * it->sigma, it->work.values);
}

/* The result is zero outside the support. Dividing by the norm keeps the values within floats. */
static void undo_in_slice(const tq_iteration *it, tq_slice s) {
    const tq_blur_inverse *p = it->model;
    int64_t n = p->g->size, step = p->side + 2;
    tq_vector descent = tq_descent_of(it, s);
    double *image = descent.values, *result = s.z.values, norm = tq_norm(descent);
    float *grid = cleared_grid(p, s.rest.values);
    for (int64_t i = 0; i < n; i++)
        for (int64_t j = 0; j < n; j++)
            grid[i * step + j] = (float)(image[i * n + j] * (1 / norm));
    fftwf_execute_dft_r2c(p->forward, grid, (fftwf_complex *)grid);
    for (int64_t k = 0; k < p->side * step; k++)
        grid[k] *= p->gain[k / 2];
    fftwf_execute_dft_c2r(p->backward, (fftwf_complex *)grid, grid);
    memset(result, 0, (size_t)(n * n) * sizeof *result);
    for (int64_t i = 0; i < n; i++)
        for (int64_t margin = tq_support_margin(p->g, i), j = margin; j < n - margin; j++)
            result[i * n + j] = norm / (double)(p->side * p->side) * grid[i * step + j];
}

void tq_undo_blur(tq_iteration *it) {
    tq_each_slice(it, undo_in_slice);
}

tq_status tq_blur_inverse_open(tq_call *call, const tq_geometry *g, tq_blur_inverse *p) {
    int side = (int)tq_fast_length(g->size * 5 / 4);
    *p = (tq_blur_inverse){call, g, .side = side};
    p->gain = tq_alloc(call, p->side * (p->side / 2 + 1), sizeof *p->gain);
    if (!p->gain)
        return call->status;
    float *aligned = tq_align(p->gain, TQ_LINE); /* estimated plans leave the array alone */
    fftwf_make_planner_thread_safe();
    p->forward =
        fftwf_plan_dft_r2c_2d(side, side, aligned, (fftwf_complex *)aligned, FFTW_ESTIMATE);
    p->backward =
        fftwf_plan_dft_c2r_2d(side, side, (fftwf_complex *)aligned, aligned, FFTW_ESTIMATE);
    return TQ_OK;
}

void tq_blur_inverse_close(tq_blur_inverse *p) {
    if (!p->call)
        return;
    fftwf_destroy_plan(p->forward);
    fftwf_destroy_plan(p->backward);
    tq_free(p->call, p->gain);
}
