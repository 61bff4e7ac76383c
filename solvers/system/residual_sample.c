#include "solvers/system/residual_sample.h"

#include "matgen/projector.h"

#include <math.h>

enum { RAYS_IN_A_STEP = 64 };

/* More rays are traced until the estimate is this certain, or this small. One bad ray among the
 * first few would otherwise pass for a bad fit. */
#define RELATIVE_DOUBT 0.06
#define NEGLIGIBLE_RESIDUAL 0.005

/* Roberts's sequence, of which any first part covers the sinogram evenly. */
static int64_t nth_ray(const tq_geometry *g, int64_t k) {
    double view = fmod(0.5 + 0.7548776662466927 * (double)k, 1);
    double bin = fmod(0.5 + 0.5698402909980532 * (double)k, 1);
    return (int64_t)(view * (double)g->views) * g->detectors +
           (int64_t)(bin * (double)g->detectors);
}

void tq_sample_rays(const tq_geometry *g, const float *sinogram, float *sample) {
    for (int64_t k = 0; k < TQ_SAMPLED_RAYS; k++)
        sample[k] = sinogram[nth_ray(g, k)];
}

int64_t tq_residual_sample_work(const tq_geometry *g) {
    return tq_most_weights(g) * (int64_t)(sizeof(double) + sizeof(int32_t));
}

static double project(const tq_geometry *g, int64_t ray, const float *image, double *weight) {
    int32_t *pixel = (int32_t *)(weight + tq_most_weights(g));
    double sum = 0;
    for (int64_t k = tq_trace_ray(g, ray, pixel, weight); k-- > 0;)
        sum += weight[k] * image[pixel[k]];
    return sum;
}

double tq_sampled_residual(const tq_geometry *g, const float *sample, const float *image,
                           void *work) {
    double data = 0, squares = 0, fourths = 0, residual = 0;
    for (int64_t k = 0; k < TQ_SAMPLED_RAYS; k++)
        data += pow(sample[k], 2) / TQ_SAMPLED_RAYS;
    for (int64_t count = 0; data > 0 && count < TQ_SAMPLED_RAYS;) {
        for (int64_t end = count + RAYS_IN_A_STEP; count < end; count++) {
            double square =
                pow(project(g, nth_ray(g, count), image, work) - sample[count], 2) / data;
            squares += square;
            fourths += square * square;
        }
        residual = sqrt(squares / (double)count);
        double variance =
            fourths / (squares * squares) - 1 / (double)count; /* relative, of their sum */
        if (residual < NEGLIGIBLE_RESIDUAL || variance < pow(2 * RELATIVE_DOUBT, 2))
            break;
    }
    return residual;
}
