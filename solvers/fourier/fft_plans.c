#include "solvers/fourier/fft_plans.h"

static fftwf_plan make_plan(tq_call *call, int64_t length, int sign, bool real) {
    int64_t step = tq_round_up(length + 1, 8);
    void *memory = tq_alloc(call, 2 * step + 8, sizeof(fftwf_complex));
    if (!memory)
        return NULL;
    fftwf_complex *in = tq_align(memory, TQ_LINE), *out = in + step;
    fftwf_plan plan;
    fftwf_make_planner_thread_safe();
    if (!real)
        plan = fftwf_plan_dft_1d((int)length, in, out, sign, FFTW_ESTIMATE);
    else if (sign == FFTW_FORWARD)
        plan = fftwf_plan_dft_r2c_1d((int)length, (float *)in, out, FFTW_ESTIMATE);
    else
        plan = fftwf_plan_dft_c2r_1d((int)length, in, (float *)out, FFTW_ESTIMATE);
    tq_free(call, memory);
    return plan;
}

fftwf_plan tq_plan_complex_fft(tq_call *call, int64_t length, int sign) {
    return make_plan(call, length, sign, false);
}

fftwf_plan tq_plan_real_fft(tq_call *call, int64_t length, int sign) {
    return make_plan(call, length, sign, true);
}

int64_t tq_fast_length(int64_t least) {
    int64_t best = INT64_MAX;
    for (int64_t odd = 1; odd <= 5; odd += 2) {
        int64_t length = 16 * odd;
        while (length < least)
            length *= 2;
        best = tq_min(best, length);
    }
    return best;
}
