/* The level of the open beam, where the object hides all air. Counts without flats would else take
 * the ends of each view for it, and flats of another exposure would add a constant to every ray. */
#include "imaging/air.h"
#include "imaging/statistics.h"
#include "jobs/examine/examination.h"

#include <math.h>

/* In line integrals. Nothing lets more through than air does, so that sign needs little. But too
 * dark a scan looks like a wider object, and so a cylinder must fit it closely. */
#define TOO_BRIGHT 0.05
#define TOO_DARK 0.2
#define STEADY_ENDS                                                                                \
    0.1 /* the share of that level by which the ends may change from view to view                  \
         */
#define LOOSE_FIT 0.97
#define CLOSE_FIT 0.998 /* a correlation */

/* Both allow for an object that is only roughly a cylinder, which the noise cannot tell. */
#define FITS_AGREE 0.25 /* the share by which the air of the ends and of the whole may differ */
#define COVERED 0.1     /* of the peak, by which the ends must lie above the fitted air */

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

/* As line integrals if there are flats. Else it uses up the sample. */
static tq_status read_ends(tq_examination *e, ends *all) {
    const tq_sinograms *s = e->scan;
    bool has_flats = tq_has_open_beam(&s->scan);
    int64_t live = e->sample.detectors, n = has_flats ? live : s->facts.detectors;
    int64_t left = has_flats ? 0 : s->corrections.left_margin, width = tq_ceil_div(live / 8, BANDS);
    all->count = tq_min(2 * s->views, MOST_ENDS);
    all->bands = live / 8 / width;
    const double *views =
        has_flats ? tq_stack_row(&e->sample, e->sample.slices / 2, 0) : e->sample.values;
    if (!has_flats)
        TQ_TRY(tq_sinograms_read_stored(e->scan, &e->row[e->sample.slices / 2], 1, e->sample.values,
                                        NULL, NULL));
    for (int64_t b = 0; b < all->bands; b++) {
        all->offset[b] = 1 - (double)((2 * b + 1) * width) / (double)live;
        for (int64_t k = 0; k < all->count; k++) {
            const double *view = views + k / 2 * 2 * s->views / all->count * n;
            int64_t first = left + (k % 2 ? live - (b + 1) * width : b * width);
            double mean = tq_mean(view + first, width);
            all->value[k][b] =
                has_flats ? mean : -log(fmax(1e-30, mean - tq_mean(e->dark + first, width)));
        }
    }
    return TQ_OK;
}

/* The mean of the share of the ends that the object covers least. */
static void average_brightest(const ends *all, double share, double profile[BANDS]) {
    double level[MOST_ENDS];
    for (int64_t k = 0; k < all->count; k++)
        level[k] = tq_mean(all->value[k], all->bands);
    double limit = tq_quantile(level, all->count, share), members = 0;
    for (int64_t k = 0; k < all->count; k++) {
        if (tq_mean(all->value[k], all->bands) > limit)
            continue;
        members++;
        for (int64_t b = 0; b < all->bands; b++)
            profile[b] += (all->value[k][b] - profile[b]) / members;
    }
}

/* The cylinder that fits a profile best. */
typedef struct cylinder {
    double air, radius, correlation; /* the first is the level outside it */
} cylinder;

static cylinder fit_cylinder(const double *offset, const double *profile, int64_t bands) {
    cylinder best = {profile[0], WIDEST, 0};
    for (int k = 0; k <= RADII; k++) {
        double radius = NARROWEST + (WIDEST - NARROWEST) * k / RADII, chord[BANDS];
        for (int64_t b = 0; b < bands; b++)
            chord[b] = sqrt(fmax(0, radius * radius - offset[b] * offset[b]));
        tq_line_fit fit = tq_fit_line(chord, profile, bands);
        if (fit.correlation > best.correlation)
            best = (cylinder){fit.level - fit.slope * fit.middle, radius, fit.correlation};
    }
    return best;
}

/* To the mean of all views and both halves. */
static cylinder fit_whole_width(const tq_stack *s) {
    int64_t width = tq_max(1, s->detectors / 2 / BANDS), bands = tq_min(BANDS, s->detectors / 2);
    double offset[BANDS], profile[BANDS] = {0}, count = 2 * (double)tq_stack_rows(s);
    for (int64_t b = 0; b < bands; b++) {
        offset[b] = 1 - (double)((2 * b + 1) * width) / (double)s->detectors;
        for (int64_t r = 0; r < tq_stack_rows(s); r++) {
            const double *row = tq_stack_row(s, 0, r);
            profile[b] += (tq_mean(row + b * width, width) +
                           tq_mean(row + s->detectors - (b + 1) * width, width)) /
                          count;
        }
    }
    return fit_cylinder(offset, profile, bands);
}

/* What the views would take for their air: the median of their brighter ends. */
static double usual_end(const ends *all) {
    double level[MOST_ENDS / 2];
    for (int64_t k = 0; k < all->count / 2; k++)
        level[k] = fmin(all->value[2 * k][0], all->value[2 * k + 1][0]);
    return tq_median(level, all->count / 2);
}

static tq_status check_exposure(tq_examination *e, const ends *all, double brightest) {
    double profile[BANDS] = {0};
    average_brightest(all, 1, profile);
    cylinder at_ends = fit_cylinder(all->offset, profile, all->bands);
    cylinder whole = fit_whole_width(&e->sample);
    bool is_centred = profile[0] - brightest < STEADY_ENDS * fabs(whole.air);
    bool is_a_cylinder = is_centred && whole.correlation > CLOSE_FIT && whole.radius < WIDEST;
    bool is_dark = is_a_cylinder && whole.air > TOO_DARK && at_ends.air > TOO_DARK &&
                   fabs(at_ends.air / whole.air - 1) < FITS_AGREE;
    double air =
        whole.correlation > LOOSE_FIT ? fmin(whole.air, brightest) : fmin(at_ends.air, brightest);
    bool is_bright = brightest < -TOO_BRIGHT - tq_noise_of_air(e) ||
                     (is_a_cylinder && fmax(whole.air, at_ends.air) < -TOO_DARK);
    if (!(is_dark || is_bright) ||
        !tq_may_correct(e, "beam", "scaling the flats by that, which is a guess", "--as-is",
                        "it shows no air, and its outline suggests views with %.2g times the "
                        "exposure of the flats",
                        exp(-air)))
        return TQ_OK;
    double *level = e->scan->corrections.air = tq_alloc(e->call, e->scan->views, sizeof *level);
    for (int64_t v = 0; level && v < e->scan->views; v++)
        level[v] = air;
    return level ? tq_renew_sample(e) : e->call->status;
}

tq_status tq_check_missing_air(tq_examination *e) {
    tq_sinograms *s = e->scan;
    if (s->values != TQ_VALUES_COUNTS || !isnan(e->air))
        return TQ_OK;
    double peak = tq_mean_peak(&e->sample), profile[BANDS] = {0};
    ends all = {0};
    TQ_TRY(read_ends(e, &all));
    average_brightest(&all, 0.1, profile);
    if (tq_has_open_beam(&s->scan))
        return check_exposure(e, &all, profile[0]);
    cylinder fit = fit_cylinder(all.offset, profile, all.bands);
    bool is_covered = usual_end(&all) - fit.air > COVERED * peak + tq_noise_of_air(e);
    if (is_covered && tq_may_correct(e, "beam", "guessing one open beam for all views", "--flats",
                                     "it has no flats, and shows no air beside the object"))
        s->scan.white = exp(-fit.air) + tq_mean(e->dark, s->facts.detectors);
    TQ_TRY(tq_sinograms_reserve(s));
    return tq_renew_sample(e);
}
