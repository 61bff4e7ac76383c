#include "jobs/problem/quick_images.h"

#include "solvers/fourier/gridded_fbp.h"

#include <string.h>

typedef struct arrays {
    const tq_geometry *g;
    const float *sinograms;
    float *images;
} arrays;

static tq_status give_sinogram(void *self, int64_t k, float *values, void *work) {
    (void)work;
    const arrays *a = self;
    memcpy(values, a->sinograms + k * tq_ray_count(a->g),
           (size_t)tq_ray_count(a->g) * sizeof *values);
    return TQ_OK;
}

static tq_status take_image(void *self, int64_t k, float *values, void *work) {
    (void)work;
    const arrays *a = self;
    memcpy(a->images + k * tq_pixel_count(a->g), values,
           (size_t)tq_pixel_count(a->g) * sizeof *values);
    return TQ_OK;
}

static tq_status sum_directly(tq_runtime *runtime, tq_ramp_window window, int64_t count,
                              const arrays *a) {
    tq_call *call = tq_runtime_call(runtime);
    int64_t rays = tq_ray_count(a->g), pixels = tq_pixel_count(a->g);
    tq_fbp *fbp = NULL;
    double *sinogram = tq_alloc(call, rays + pixels, sizeof *sinogram);
    if (sinogram)
        tq_fbp_create(runtime, a->g, window, 1, &fbp);
    for (int64_t k = 0; sinogram && k < count && !call->status; k++) {
        tq_matrix_copy(tq_by_columns((float *)a->sinograms + k * rays, TQ_FLOAT32, rays, 1),
                       tq_by_columns(sinogram, TQ_FLOAT64, rays, 1));
        tq_fbp_start(fbp, 1, sinogram, sinogram + rays);
        if (tq_wait(runtime) == TQ_OK)
            tq_matrix_copy(tq_by_columns(sinogram + rays, TQ_FLOAT64, pixels, 1),
                           tq_by_columns(a->images + k * pixels, TQ_FLOAT32, pixels, 1));
    }
    tq_fbp_free(fbp);
    tq_free(call, sinogram);
    return call->status;
}

tq_status tq_quick_images(tq_runtime *runtime, const tq_geometry *g, tq_ramp_window window,
                          int64_t count, const float *sinograms, float *images) {
    arrays a = {g, sinograms, images};
    if (!tq_suits_gridded_fbp(tq_runtime_call(runtime), g))
        return sum_directly(runtime, window, count, &a);
    tq_port b = {tq_ray_count(g), count, false, &a, .move_slice = give_sinogram};
    tq_port x = {tq_pixel_count(g), count, false, &a, .move_slice = take_image};
    return tq_gridded_fbp(runtime, g, window, false, &(tq_solve_job){.b = &b, .x = &x});
}
