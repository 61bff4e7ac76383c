/* Two neighbouring rows make one complex sequence, and a cache line of rows is done at a time. */
#include "solvers/harmonic/view_fft.h"

#include "solvers/fourier/fft_plans.h"
#include "solvers/harmonic/even_sinogram.h"

#include <string.h>

enum { ROWS = 16, PAIRS = ROWS / 2, AHEAD = 12 };

struct tq_view_fft {
    tq_call *call;
    const tq_polar_model *model;
    const tq_spectrum_layout *layout;
    fftwf_plan plan;
};

/* In complex numbers, with room to repeat the first at the end. */
static int64_t sequence_step(const tq_polar_model *m) {
    return (tq_ceil_div(m->views + 1, 8) | 1) * 8;
}

int64_t tq_view_fft_floats(const tq_polar_model *m) {
    return 2 * sequence_step(m) * (PAIRS + 1);
}

TQ_VECTORISED static double gather(const tq_polar_model *m, const float *even, fftwf_complex *z) {
    int64_t step = tq_even_step(m), z_step = sequence_step(m);
    double squares[ROWS] = {0}, sum = 0;
    for (int64_t view = 0; view < m->views; view++, even += step) {
        __builtin_prefetch(even + tq_min(AHEAD, m->views - view) * step);
        for (int64_t pair = 0; pair < PAIRS; pair++)
            memcpy(z + pair * z_step + view, even + 2 * pair, sizeof *z);
#pragma omp simd
        for (int r = 0; r < ROWS; r++)
            squares[r] += (double)even[r] * even[r];
    }
    for (int r = 0; r < ROWS; r++)
        sum += squares[r];
    return sum;
}

/* With Z the transform of x + i y: X(q) = (Z(q) + conj Z(-q)) / 2, and i Y(q) is half of their
 * difference. A fan's second row wants Y / i. */
TQ_SPECIALISED void scatter_as(bool fan, const tq_view_fft *f, const fftwf_complex *z,
                               float *spectrum) {
    int64_t views = f->model->views, blocks = tq_block_count(f->model),
            z_step = sequence_step(f->model);
    float scale = 0.5F / (float)views;
    for (int64_t q = 0; q < blocks; q++) {
        float *restrict real = spectrum + f->layout->slot[q], *restrict imaginary =
                                                                  real + f->layout->plane;
        const float *later = spectrum + f->layout->slot[tq_min(q + AHEAD, blocks - 1)];
        __builtin_prefetch(later, 1);
        __builtin_prefetch(later + f->layout->plane, 1);
        for (int64_t pair = 0; pair < PAIRS; pair++) {
            const float *a = z[pair * z_step + q], *b = z[pair * z_step + views - q];
            real[2 * pair] = scale * (a[0] + b[0]);
            imaginary[2 * pair] = scale * (a[1] - b[1]);
            real[2 * pair + 1] = scale * (fan ? b[0] - a[0] : a[1] + b[1]);
            imaginary[2 * pair + 1] = scale * (fan ? -a[1] - b[1] : b[0] - a[0]);
        }
    }
}

TQ_VECTORISED static void scatter(const tq_view_fft *f, const fftwf_complex *z, float *spectrum) {
    if (f->model->source > 0)
        scatter_as(true, f, z, spectrum);
    else
        scatter_as(false, f, z, spectrum);
}

/* Each transform lands in the place that the sequence before it has left. */
double tq_transform_views(const tq_view_fft *f, const float *even, float *spectrum, float *work) {
    int64_t step = sequence_step(f->model);
    fftwf_complex *z = (fftwf_complex *)work;
    double squares = 0;
    for (int64_t row = 0; row < tq_block_rows(f->model); row += ROWS) {
        squares += gather(f->model, even + row, z + step);
        for (int64_t pair = 0; pair < PAIRS; pair++) {
            fftwf_execute_dft(f->plan, z + (pair + 1) * step, z + pair * step);
            memcpy(z + pair * step + f->model->views, z + pair * step, sizeof *z);
        }
        scatter(f, z, spectrum + row);
    }
    return squares;
}

tq_status tq_view_fft_create(tq_call *call, const tq_polar_model *m,
                             const tq_spectrum_layout *layout, tq_view_fft **result) {
    tq_view_fft *f = *result = tq_alloc(call, 1, sizeof *f);
    if (!f)
        return call->status;
    *f = (tq_view_fft){call, m, layout, tq_plan_complex_fft(call, m->views, FFTW_FORWARD)};
    return call->status;
}

void tq_view_fft_free(tq_view_fft *f) {
    if (!f)
        return;
    fftwf_destroy_plan(f->plan);
    tq_free(f->call, f);
}
