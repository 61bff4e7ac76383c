/* A small or flat object may miss the slices of the sample, which then tell nothing of the centre
 * or of the detail. The sample is moved to where the object is. */
#include "imaging/statistics.h"
#include "jobs/examine/examination.h"

#include <math.h>

enum { BANDS = 16, MOST_VIEWS = 64, MOST_TRIES = 24 };

#define UNEVEN_AIR 0.01 /* in line integrals: what flats leave of a real beam's pattern */

/* How much wide bands of a view differ, as the RMS over the views. */
static double contrast_of(const tq_stack *s, int64_t slice) {
    int64_t width = s->detectors / BANDS, views = tq_min(s->views, MOST_VIEWS);
    double sum = 0;
    for (int64_t k = 0; k < views; k++) {
        const double *row = tq_stack_row(s, slice, k * s->views / views);
        double band[BANDS];
        for (int b = 0; b < BANDS; b++)
            band[b] = tq_mean(row + b * width, width);
        sum += tq_variance(band, BANDS);
    }
    return sqrt(sum / (double)views);
}

static double contrast_of_air(const tq_examination *e) {
    double noise = tq_noise_of_air(e) * sqrt(BANDS / (double)e->sample.detectors);
    return 2 * noise + (e->scan->values == TQ_VALUES_INTEGRALS ? 0 : UNEVEN_AIR);
}

/* Leaves `filled` alone if no slice stands out from the air. It uses up the sample. */
static tq_status search(tq_examination *e, double air) {
    tq_sinograms *s = e->scan;
    int64_t tries = tq_min(s->slices, MOST_TRIES);
    int64_t fullest = 0;
    double contrast[MOST_TRIES] = {0};
    for (int64_t k = 0; k < tries; k++) {
        TQ_TRY(tq_read_sample_slice(e, 0, tq_row_of_slice(s, tq_sample_slice(s, k, tries))));
        contrast[k] = contrast_of(&e->sample, 0);
        fullest = contrast[k] > contrast[fullest] ? k : fullest;
    }
    if (!(contrast[fullest] > 2 * air))
        return TQ_OK;
    /* The run of slices around the fullest, so that a gap between two objects stays outside. */
    int64_t first = fullest, last = fullest;
    while (first > 0 && contrast[first - 1] > air)
        first--;
    while (last + 1 < tries && contrast[last + 1] > air)
        last++;
    s->filled =
        (tq_range){tq_sample_slice(s, first, tries), tq_sample_slice(s, last, tries) + 1, 1};
    tq_spread_sample(e);
    return TQ_OK;
}

/* Of a cone, the three rows nearest to the source's plane that show much. It uses up the sample. */
static tq_status search_cone(tq_examination *e, double air) {
    tq_range rows = e->scan->rows;
    int64_t count = e->sample.slices, middle = e->row[0];
    int64_t step = tq_ceil_div(rows.end - rows.first, MOST_TRIES);
    for (int64_t k = 2; k < 2 * (int64_t)MOST_TRIES; k++) {
        int64_t first = middle + (k % 2 ? -step : step) * (k / 2);
        if (first < rows.first || first + count > rows.end)
            continue;
        TQ_TRY(tq_read_sample_slice(e, 0, first + count / 2));
        if (contrast_of(&e->sample, 0) <= 4 * air)
            continue;
        for (int64_t slice = 0; slice < count; slice++)
            e->row[slice] = first + slice;
        e->is_off_plane = true;
        break;
    }
    return TQ_OK;
}

tq_status tq_check_filled_slices(tq_examination *e) {
    tq_sinograms *s = e->scan;
    int64_t count = e->sample.slices, empty = 0;
    if (!s->cone && s->slices <= count)
        return TQ_OK;
    double air = contrast_of_air(e);
    for (int64_t k = 0; k < count; k++)
        empty += contrast_of(&e->sample, k) <= air;
    if (2 * empty <= count)
        return TQ_OK;
    TQ_TRY(s->cone ? search_cone(e, air) : search(e, air));
    return tq_renew_sample(e);
}
