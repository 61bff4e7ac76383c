/* The FFT along the views, from an even sinogram to the data of each block. */
#ifndef TQ_SOLVERS_HARMONIC_VIEW_FFT_H
#define TQ_SOLVERS_HARMONIC_VIEW_FFT_H

#include "solvers/harmonic/spectrum.h"

typedef struct tq_view_fft tq_view_fft;

/* The model and the layout must outlive it. */
tq_status tq_view_fft_create(tq_call *call, const tq_polar_model *model,
                             const tq_spectrum_layout *layout, tq_view_fft **fft);
void tq_view_fft_free(tq_view_fft *fft);

int64_t tq_view_fft_floats(const tq_polar_model *model);

/* Returns the squared norm of the sinogram. `work` starts a cache line. */
double tq_transform_views(const tq_view_fft *fft, const float *even, float *spectrum, float *work);

#endif
