/* Counts without flats take the ends of each view for air. If the object covers those, each view
 * would get a wrong level of its own. One level for all keeps the views consistent. */
#include "imaging/air.h"
#include "imaging/statistics.h"
#include "jobs/examine/examination.h"

#include <math.h>

enum { BANDS = 16, MOST_ENDS = 256, RADII = 112 };

/* The radii that are tried, over the detector's reach. Wider ones would extrapolate too far. */
#define NARROWEST 0.9
#define WIDEST 1.35

/* The ends of some views, two for each, as -log(counts) in bands that count inwards. Together the
 * bands span about an eighth of the detector. */
typedef struct ends {
    double value[MOST_ENDS][BANDS];
    double offset[BANDS]; /* from the middle, over the detector's reach */
    int64_t count, bands;
} ends;

/* It uses up the sample. */
static tq_status read_ends(tq_examination *e, ends *all) {
    const tq_sinograms *s = e->scan;
    int64_t n = s->facts.detectors, live = e->sample.detectors;
    int64_t left = s->corrections.left_margin, width = tq_ceil_div(live / 8, BANDS);
    all->count = tq_min(2 * s->views, MOST_ENDS);
    all->bands = live / 8 / width;
    TQ_TRY(tq_sinograms_read_stored(e->scan, &e->row[e->sample.slices / 2], 1, e->sample.values,
                                    NULL, NULL));
    for (int64_t b = 0; b < all->bands; b++) {
        all->offset[b] = 1 - (double)((2 * b + 1) * width) / (double)live;
        for (int64_t k = 0; k < all->count; k++) {
            const double *view = e->sample.values + k / 2 * 2 * s->views / all->count * n;
            int64_t first = left + (k % 2 ? live - (b + 1) * width : b * width);
            double light = tq_mean(view + first, width) - tq_mean(e->dark + first, width);
            all->value[k][b] = -log(fmax(1e-30, light));
        }
    }
    return TQ_OK;
}

/* The mean of the tenth of the ends that the object covers least. */
static void average_brightest(const ends *all, double profile[BANDS]) {
    double level[MOST_ENDS];
    for (int64_t k = 0; k < all->count; k++)
        level[k] = tq_mean(all->value[k], all->bands);
    double limit = tq_quantile(level, all->count, 0.1), members = 0;
    for (int64_t k = 0; k < all->count; k++) {
        if (tq_mean(all->value[k], all->bands) > limit)
            continue;
        members++;
        for (int64_t b = 0; b < all->bands; b++)
            profile[b] += (all->value[k][b] - profile[b]) / members;
    }
}

/* The level outside the cylinder that fits the profile best. */
static double extrapolate_to_air(const ends *all, const double profile[BANDS]) {
    double air = profile[0], best = 0;
    for (int k = 0; k <= RADII; k++) {
        double radius = NARROWEST + (WIDEST - NARROWEST) * k / RADII, chord[BANDS];
        for (int64_t b = 0; b < all->bands; b++)
            chord[b] = sqrt(fmax(0, radius * radius - all->offset[b] * all->offset[b]));
        tq_line_fit fit = tq_fit_line(chord, profile, all->bands);
        if (fit.correlation > best) {
            best = fit.correlation;
            air = fit.level - fit.slope * fit.middle;
        }
    }
    return air;
}

/* What the views would take for their air: the median of their brighter ends. */
static double usual_end(const ends *all) {
    double level[MOST_ENDS / 2];
    for (int64_t k = 0; k < all->count / 2; k++)
        level[k] = fmin(all->value[2 * k][0], all->value[2 * k + 1][0]);
    return tq_median(level, all->count / 2);
}

tq_status tq_check_missing_air(tq_examination *e) {
    tq_sinograms *s = e->scan;
    if (s->values != TQ_VALUES_COUNTS || tq_has_open_beam(&s->scan) || !isnan(e->air))
        return TQ_OK;
    double peak = tq_mean_peak(&e->sample), profile[BANDS] = {0};
    ends all = {0};
    TQ_TRY(read_ends(e, &all));
    average_brightest(&all, profile);
    double air = extrapolate_to_air(&all, profile);
    bool is_covered = usual_end(&all) - air > 0.1 * peak + tq_noise_of_air(e);
    if (is_covered && tq_may_correct(e, "beam", "guessing one open beam for all views", "--flats",
                                     "it has no flats, and shows no air beside the object"))
        s->scan.white = exp(-air) + tq_mean(e->dark, s->facts.detectors);
    TQ_TRY(tq_sinograms_reserve(s));
    return tq_renew_sample(e);
}
