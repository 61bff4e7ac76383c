/* Plans for FFTs in single precision, from one array to another; both must start a cache line.
 * They are estimated, not timed, so that they round alike from run to run. NULL after a failure. */
#ifndef TQ_SOLVERS_FOURIER_FFT_PLANS_H
#define TQ_SOLVERS_FOURIER_FFT_PLANS_H

#include "base/matrix.h"

#include <fftw3.h>

fftwf_plan tq_plan_complex_fft(tq_call *call, int64_t length, int sign);
fftwf_plan tq_plan_real_fft(tq_call *call, int64_t length, int sign);

/* The next length that transforms fast: a multiple of 16. */
int64_t tq_fast_length(int64_t least);

#endif
