#include "imaging/ring_correlation.h"

#include "imaging/statistics.h"

#include <fftw3.h>
#include <math.h>
#include <string.h>

enum { BLOCKS = 32, LARGEST_PATCH = 1024 };

#define THRESHOLD (1.0 / 7)
#define OBJECT_SHARE 0.25 /* of the densest blocks: less is air */
#define FADE 0.125        /* of the patch, at each side */

/* The image in blocks, and which of them hold the object. */
typedef struct layout {
    int64_t size, blocks, side;
    double mean[BLOCKS * BLOCKS], least;
} layout;

static const float *block_at(const layout *l, const float *image, int64_t block) {
    return image + block / l->blocks * l->side * l->size + block % l->blocks * l->side;
}

static void find_object(const float *image, layout *l) {
    double sorted[BLOCKS * BLOCKS];
    l->side = tq_max(tq_min(4, l->size), tq_ceil_div(l->size, BLOCKS));
    l->blocks = l->size / l->side;
    for (int64_t block = 0; block < l->blocks * l->blocks; block++) {
        double sum = 0;
        for (int64_t row = 0; row < l->side; row++)
            for (int64_t col = 0; col < l->side; col++)
                sum += block_at(l, image, block)[row * l->size + col];
        sorted[block] = l->mean[block] = fabs(sum);
    }
    l->least = OBJECT_SHARE * tq_quantile(sorted, l->blocks * l->blocks, 0.97);
}

/* Also gives the middle of the object, as a row and a column. */
static void add_noise(const float *difference, const layout *l, tq_halves_sums *sums,
                      double middle[2]) {
    double count = 0;
    for (int64_t block = 0; block < l->blocks * l->blocks; block++) {
        if (!(l->mean[block] > l->least))
            continue;
        for (int64_t row = 0; row < l->side; row++) {
            const float *line = block_at(l, difference, block) + row * l->size;
            sums->noise += tq_dot_singles(line, line, l->side);
        }
        sums->pixels += (double)(l->side * l->side);
        const int64_t place[] = {block / l->blocks, block % l->blocks};
        count++;
        for (int axis = 0; axis < 2; axis++)
            middle[axis] += (((double)place[axis] + 0.5) * (double)l->side - middle[axis]) / count;
    }
}

/* The cut edge of a patch would be the same in both halves, and pass for detail. */
static void add_spectrum(const float *corner, int64_t size, int64_t n, fftwf_plan plan,
                         float *patch, double power[TQ_RINGS]) {
    int64_t step = 2 * (n / 2 + 1);
    float *fade = patch + n * step;
    for (int64_t k = 0; k < n; k++)
        fade[k] = (float)pow(
            sin(M_PI_2 * fmin(1, ((double)tq_min(k, n - 1 - k) + 0.5) / (FADE * (double)n))), 2);
    for (int64_t row = 0; row < n; row++)
        for (int64_t col = 0; col < n; col++)
            patch[row * step + col] = corner[row * size + col] * fade[row] * fade[col];
    fftwf_execute(plan);
    for (int64_t row = 0; row < n; row++)
        for (int64_t col = 0, down = tq_min(row, n - row); col <= n / 2; col++) {
            int ring = (int)(sqrtf((float)(down * down + col * col)) * 2 * TQ_RINGS / (float)n);
            const float *wave = patch + row * step + 2 * col;
            if (ring < TQ_RINGS)
                power[ring] += (double)wave[0] * wave[0] + (double)wave[1] * wave[1];
        }
}

tq_status tq_add_halves(tq_call *call, const float *images, int64_t size, tq_halves_sums *sums) {
    layout l = {.size = size};
    int64_t n = tq_min(size, LARGEST_PATCH), first[2];
    double middle[] = {0, 0};
    float *patch = tq_alloc(call, n * (n + 3), sizeof *patch);
    if (!patch)
        return call->status;
    find_object(images, &l);
    add_noise(images + size * size, &l, sums, middle);
    for (int axis = 0; axis < 2; axis++)
        first[axis] = tq_clamp(llround(middle[axis]) - n / 2, 0, size - n);
    fftwf_make_planner_thread_safe();
    fftwf_plan plan = fftwf_plan_dft_r2c_2d((int)n, (int)n, patch, (fftwf_complex *)patch,
                                            FFTW_ESTIMATE | FFTW_UNALIGNED);
    for (int64_t k = 0; k < 2; k++)
        add_spectrum(images + (k * size + first[0]) * size + first[1], size, n, plan, patch,
                     sums->power[k]);
    fftwf_destroy_plan(plan);
    tq_free(call, patch);
    return TQ_OK;
}

/* The halves are the mean plus and minus the difference. */
double tq_ring_correlation(const tq_halves_sums *sums, int ring) {
    double mean = sums->power[0][ring], difference = sums->power[1][ring];
    return mean + difference > 0 ? (mean - difference) / (mean + difference) : 0;
}

double tq_resolution_of(const tq_halves_sums *sums) {
    for (int ring = 1; ring < TQ_RINGS; ring++) {
        double before = tq_ring_correlation(sums, ring - 1), here = tq_ring_correlation(sums, ring);
        if (here < THRESHOLD)
            return TQ_RINGS /
                   (ring + 0.5 - fmin(1, (THRESHOLD - here) / fmax(DBL_MIN, before - here)));
    }
    return 1;
}
