#include "formats/array/window.h"

enum { SAMPLES = 1 << 18 };

tq_window tq_window_of_values(double *values, int64_t count, double share) {
    int64_t cut = (int64_t)(share * (double)count);
    tq_sort(values, count);
    cut = values[cut] < values[count - 1 - cut] ? cut : 0;
    return (tq_window){values[cut], values[count - 1 - cut]};
}

static tq_window of_sample(const tq_writer *w, double share, double *sample) {
    const int64_t *shape = w->spec.shape;
    int64_t rows = shape[0] * shape[1], taken = tq_clamp(SAMPLES / shape[2], 1, rows);
    for (int64_t k = 0; k < taken; k++) {
        /* The golden ratio spreads the rows without beating against the image's height. */
        int64_t row =
            taken == rows ? k : (int64_t)(fmod(0.6180339887 * (double)k, 1) * (double)rows);
        tq_raw_read(&w->raw, (tq_box){{row / shape[1], row % shape[1], 0}, {1, 1, shape[2]}},
                    sample + k * shape[2]);
    }
    return tq_window_of_values(sample, taken * shape[2], share);
}

static tq_window of_all(const tq_writer *w, double *values) {
    tq_window window = {INFINITY, -INFINITY};
    for (tq_box box = {0};
         tq_next_box(tq_whole(w->spec.shape), (const int64_t[]){1, 1, 1}, SAMPLES, &box);) {
        if (tq_raw_read(&w->raw, box, values) || tq_advance(w->call, 0))
            break;
        for (int64_t k = 0, count = tq_volume(box.count); k < count; k++) {
            window.low = values[k] < window.low ? values[k] : window.low;
            window.high = values[k] > window.high ? values[k] : window.high;
        }
    }
    return window;
}

TQ_VECTORISED static int64_t find_levels(tq_window window, double top, double *values,
                                         int64_t count) {
    int64_t clipped = 0;
    for (int64_t k = 0; k < count; k++) {
        clipped += (values[k] < window.low) | (values[k] > window.high);
        values[k] = tq_level_in(window, values[k], top);
    }
    return clipped;
}

void tq_pack_levels(tq_writer *w, tq_window window, double *values, int64_t count) {
    w->clipped += find_levels(window, (1 << w->spec.bits) - 1, values, count);
    w->levelled += count;
    tq_encode((tq_element){'u', w->spec.bits / 8, false}, values, count, values);
}

tq_window tq_window_of_output(tq_writer *w, double share) {
    double *range = w->spec.range;
    if (range && range[0] < range[1])
        return (tq_window){range[0], range[1]};
    double *values = tq_alloc(w->call, tq_max(SAMPLES, w->spec.shape[2]), sizeof *values);
    if (!values)
        return (tq_window){0};
    tq_window window = share > 0 ? of_sample(w, share, values) : of_all(w, values);
    tq_free(w->call, values);
    if (range) {
        range[0] = window.low;
        range[1] = window.high;
    }
    return window;
}
