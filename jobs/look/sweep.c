#include "jobs/look/sweep.h"

#include "base/text.h"

#include <math.h>

enum { MOST_CENTERS = 10000 };

tq_status tq_sweep_open(tq_look *look, double first, double end, double step, tq_sweep *sweep) {
    tq_call *call = &look->context->call;
    const tq_sinograms *s = &look->scan;
    double last_column = (double)(s->facts.detectors - 1),
           count = ceil((end - first) / step - 1e-9);
    TQ_TRY(tq_expect(call, step > 0 && count >= 1 && count <= MOST_CENTERS,
                     "--range takes first:end:step, rising, with at most 10,000 centres"));
    *sweep = (tq_sweep){tq_look_middle(look),
                        .center = tq_alloc(call, 2 * (int64_t)count, sizeof(double))};
    TQ_TRY(call->status);
    sweep->score = sweep->center + (int64_t)count;
    for (int k = 0; k < (int)count; k++) {
        double center = round(1e6 * (first + k * step)) / 1e6;
        if (center >= 0 && center <= last_column)
            sweep->center[sweep->count++] = center;
    }
    if (sweep->count == 0)
        return tq_fail(call, TQ_ERR_USAGE,
                       "--range lies off the detector of %s; give columns from 0 to %g",
                       s->facts.name, last_column);
    return TQ_OK;
}

/* ---- The score ----------------------------------------------------------------------------- */

/* The square of a slope that is averaged over three pixels across, as Sobel's is. */
TQ_SPECIALISED float slope_squared(const float *at, int64_t n) {
    float x = at[1 - n] + 2 * at[1] + at[n + 1] - at[-1 - n] - 2 * at[-1] - at[n - 1];
    float y = at[n - 1] + 2 * at[n] + at[n + 1] - at[-n - 1] - 2 * at[-n] - at[1 - n];
    return x * x + y * y;
}

/* How few pixels hold the image's slopes. A wrong centre spreads each edge: over half a turn into
 * arcs, which keeps the slopes' squares and adds to their sum, and over a full turn into two. A
 * centre far off pushes the object out of the image, which the mass keeps from counting as sharp.
 */
TQ_VECTORISED static double sharpness(const float *image, int64_t n) {
    double squares = 0, sum = 0, mass = 0, radius = 0.45 * (double)n,
           middle = 0.5 * (double)(n - 1);
    for (int64_t row = 1; row < n - 1; row++) {
        double half = sqrt(fmax(0, radius * radius - pow((double)row - middle, 2)));
        int64_t first = tq_max(1, (int64_t)ceil(middle - half));
#pragma omp simd reduction(+ : squares, sum, mass)
        for (int64_t col = first; col < n - first; col++) {
            float square = slope_squared(image + row * n + col, n);
            squares += square;
            sum += sqrtf(square);
            mass += image[row * n + col];
        }
    }
    return sum > 0 ? squares * pow(mass / sum, 2) : 0;
}

/* ---- The label ----------------------------------------------------------------------------- */

/* Three dots wide and five high, with an octal digit for each row. */
static int glyph_of(char c) {
    static const int digits[] = {075557, 026227, 071747, 071717, 055711,
                                 074717, 074757, 071111, 075757, 075717};
    return c == '.' ? 000002 : digits[c - '0'];
}

/* In the top left corner, which a round image leaves empty. Too small an image gets none. */
static void draw_label(float *image, int64_t n, double center) {
    char text[32];
    int64_t length = tq_format(text, sizeof text, "%.2f", center), dot = tq_max(1, n / 200);
    float white = 0;
    if (n < 16 * length)
        return;
    for (int64_t k = 0; k < n * n; k++)
        white = image[k] > white ? image[k] : white;
    for (int64_t y = 0; y < 5 * dot; y++)
        for (int64_t x = 0; x < 4 * length * dot; x++) {
            int64_t across = x / dot % 4, bit = 3 * (4 - y / dot) + 2 - across;
            if (across < 3 && glyph_of(text[x / dot / 4]) >> bit & 1)
                image[(y + dot) * n + x + dot] = white;
        }
}

/* ---- The sweep ----------------------------------------------------------------------------- */

tq_status tq_sweep_run(tq_look *look, tq_sweep *sweep, tq_writer *writer) {
    int64_t n = look->geometry.size;
    TQ_TRY(tq_look_load(look, sweep->slice));
    tq_stage(&look->context->call, "sweep", (double)sweep->count);
    for (int64_t k = 0; k < sweep->count; k++) {
        TQ_TRY(tq_look_reconstruct(look, sweep->center[k], TQ_FILTER_HANN));
        sweep->score[k] = sharpness(look->image, n);
        sweep->sharpest = sweep->score[k] > sweep->score[sweep->sharpest] ? k : sweep->sharpest;
        if (!writer)
            continue;
        draw_label(look->image, n, sweep->center[k]);
        TQ_TRY(tq_write_single(writer, (tq_box){{k, 0, 0}, {1, n, n}}, look->image));
    }
    double best = sweep->score[sweep->sharpest];
    for (int64_t k = 0; best > 0 && k < sweep->count; k++)
        sweep->score[k] /= best;
    return TQ_OK;
}
