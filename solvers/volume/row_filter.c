#include "solvers/volume/row_filter.h"

#include <string.h>

tq_status tq_row_filter_open(tq_call *call, int64_t reach, tq_row_filter *f) {
    *f = (tq_row_filter){call, .period = tq_fast_length(2 * reach)};
    f->response = tq_alloc(call, f->period + 2, sizeof *f->response);
    f->forward = tq_plan_real_fft(call, f->period, FFTW_FORWARD);
    f->backward = tq_plan_real_fft(call, f->period, FFTW_BACKWARD);
    return call->status;
}

void tq_row_filter_close(tq_row_filter *f) {
    if (!f->call)
        return;
    fftwf_destroy_plan(f->forward);
    fftwf_destroy_plan(f->backward);
    tq_free(f->call, f->response);
    *f = (tq_row_filter){0};
}

int64_t tq_row_filter_workspace(const tq_row_filter *f) {
    return 4 * (2 * f->period + 2) + TQ_LINE;
}

float *tq_row_filter_line(const tq_row_filter *f, void *workspace) {
    return memset(tq_align(workspace, TQ_LINE), 0, (size_t)f->period * sizeof(float));
}

TQ_VECTORISED static void multiply(const tq_row_filter *f, float *restrict waves) {
    double scale = 1 / (double)f->period;
    for (int64_t k = 0; k <= f->period / 2; k++) {
        float gain = (float)(scale * f->response[k]);
        waves[2 * k] *= gain;
        waves[2 * k + 1] *= gain;
    }
}

void tq_filter_row(const tq_row_filter *f, float *line) {
    float *waves = line + f->period;
    fftwf_execute_dft_r2c(f->forward, line, (fftwf_complex *)waves);
    multiply(f, waves);
    fftwf_execute_dft_c2r(f->backward, (fftwf_complex *)waves, line);
}
