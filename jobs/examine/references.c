/* Flats that saw no beam, darks that saw some, and flats that change during the scan. */
#include "imaging/statistics.h"
#include "jobs/examine/examination.h"

#include <math.h>

/* What the brightest tenth of the projections' columns have above the darks. */
static double brightness_of(const tq_examination *e, double *work) {
    const tq_stack *s = &e->sample;
    for (int64_t k = 0; k < s->detectors; k++)
        work[k] = -e->dark[k];
    for (int64_t row = 0, rows = tq_stack_rows(s); row < rows; row++)
        for (int64_t k = 0; k < s->detectors; k++)
            work[k] += tq_stack_row(s, 0, row)[k] / (double)rows;
    return tq_quantile(work, s->detectors, 0.9);
}

static double quantile_of(const double *values, int64_t count, double share, double *work) {
    for (int64_t k = 0; k < count; k++)
        work[k] = values[k];
    return tq_quantile(work, count, share);
}

static tq_status refuse(const tq_examination *e, const char *what, const tq_frames *frames,
                        double level, double projections, const char *remedy) {
    const char *name = frames->reader->name.text;
    if (e->options.as_is) {
        tq_warn(e->call, "references",
                "the %s in %s are at %.4g counts, and the projections at %.4g: %s", what, name,
                level, projections, remedy);
        return TQ_OK;
    }
    return tq_fail(e->call, TQ_ERR_INPUT,
                   "the %s in %s are at %.4g counts, and the projections at %.4g: %s", what, name,
                   level, projections, remedy);
}

/* A camera's offset may be high, but it does not carry the beam's pattern. */
static void check_darks(const tq_examination *e, double dark, double open) {
    tq_line_fit fit = tq_fit_line(e->open_beam, e->dark, e->sample.detectors);
    bool patterned = fit.correlation > 0.7 && fit.slope > 0.02 && dark > 0.02 * open;
    if (patterned || dark > 2 * open)
        tq_warn(
            e->call, "references",
            "the darks in %s are at %.0f%% of the flats%s, so the beam was on for them and values "
            "will be too high; give darks with the shutter closed by --darks",
            e->scan->scan.darks.reader->name.text, 100 * dark / (dark + open),
            patterned ? " and have their pattern" : "");
}

static tq_status judge_references(const tq_examination *e, double *work) {
    const tq_scan *scan = &e->scan->scan;
    int64_t n = e->sample.detectors;
    double bright = brightness_of(e, work), dark = quantile_of(e->dark, n, 0.5, work);
    double open = quantile_of(e->open_beam, n, 0.9, work);
    if (scan->darks.reader && bright <= 0.01 * fmax(0, -open) && dark > 0)
        return refuse(
            e, "darks", &scan->darks, dark, bright + dark,
            "they are no darker; if flats and darks were swapped, name them with --flats and "
            "--darks, or if the projections have been normalised, say --values transmission");
    if (scan->flats.reader && open + dark < 0 && scan->flats.reader->element.kind == 'i')
        return refuse(
            e, "flats", &scan->flats, open + dark, bright + dark,
            "unsigned counts seem to have been stored as signed; convert the scan to unsigned");
    if (scan->flats.reader && open < 0.05 * bright)
        return refuse(e, "flats", &scan->flats, open + dark, bright + dark,
                      "the beam was off for them; give this scan's flats by --flats");
    if (scan->flats.reader && scan->darks.reader)
        check_darks(e, dark, open);
    return TQ_OK;
}

tq_status tq_check_references(tq_examination *e) {
    double *work = tq_alloc(e->call, e->sample.detectors, sizeof *work);
    tq_status status = work ? judge_references(e, work) : e->call->status;
    tq_free(e->call, work);
    return status;
}

/* The RMS of the relative difference between the last group of flats that was read, and another. */
static double change_of_flats(const tq_examination *e, const tq_field_rows *f, int64_t group) {
    int64_t first = e->scan->corrections.left_margin, count = e->sample.detectors;
    const double *last = f->flat + (f->all->groups - 1) * f->step,
                 *other = f->flat + group * f->step;
    double squares = 0, level = 0;
    for (int64_t k = first; k < first + count; k++) {
        squares += pow(other[k] - last[k], 2) / (double)count;
        level += (last[k] - f->dark[k]) / (double)count;
    }
    return sqrt(squares) / level;
}

tq_status tq_check_flat_groups(tq_examination *e) {
    tq_sinograms *s = e->scan;
    tq_fields *f = &s->fields;
    double change = 0, fewest = INFINITY;
    if (f->groups < 2)
        return TQ_OK;
    f->by_group = true;
    tq_field_rows rows = tq_field_rows_in(&(tq_lane){s->lane, 0}, &s->scan, f, 1);
    TQ_TRY(tq_fields_read(&s->scan, e->row[e->sample.slices / 2], 1, &rows));
    for (int64_t group = 0; group < f->groups; group++) {
        change = fmax(change, change_of_flats(e, &rows, group));
        fewest = fmin(fewest, (double)(f->group_start[group + 1] - f->group_start[group]));
    }
    bool differ = change > hypot(0.005, 1.6 * tq_noise_of_air(e) * sqrt(2 / fewest));
    f->by_group = differ && tq_may_correct(e, "beam", "interpolating them for each view", "--as-is",
                                           "its %" PRId64 " groups of flats differ by %.1f%%",
                                           f->groups, 100 * change);
    if (!f->by_group)
        return TQ_OK;
    TQ_TRY(tq_share_out_flats(s));
    return tq_read_sample(e);
}
