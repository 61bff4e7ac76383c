#include "jobs/scan/row_preparation.h"

#include "imaging/correct.h"

#include <string.h>

enum { BLOCK_VALUES = 1 << 15 }; /* so that a run of views stays in the cache from step to step */

tq_preparation tq_preparation_of(tq_sinograms *s) {
    int64_t bin = tq_max(1, s->options.bin);
    return (tq_preparation){.values = s->helical ? TQ_VALUES_INTEGRALS : s->values,
                            .corrections = &s->corrections,
                            .part = s->prepared.call ? TQ_LATE_STEPS : TQ_ALL_STEPS,
                            .hardening = s->options.hardening,

                            .as_is = s->options.as_is,
                            .lone_flat = s->scan.flats.reader && s->scan.flats.count == 1,
                            .lone_dark = s->scan.darks.reader && s->scan.darks.count == 1,
                            .bin = bin,
                            .resamples = s->shift != 0 || s->bins != s->facts.detectors / bin,
                            .bins = s->bins,
                            .shift = s->shift,

                            .repaired = &s->repaired,
                            .spots = &s->fields.seen[TQ_FIELD_SPOTS],
                            .flickering = &s->fields.seen[TQ_FLICKERING_PIXELS]};
}

/* ---- A lane -------------------------------------------------------------------------------- */

typedef struct row_lane {
    tq_row_source source;
    int64_t block; /* views */
    double *values, *work, *last_view;
    int32_t *changes;
    bool *stuck, *bad;
    tq_stripes stripes;
    double *probe;
} row_lane;

static int64_t views_at_once(const tq_row_job *job) {
    const tq_sinograms *s = job->scan;
    if (job->whole || s->helical || tq_needs_all_views(&job->preparation))
        return s->views;
    return tq_clamp(BLOCK_VALUES / s->facts.detectors, 1, s->views);
}

/* Returns the bytes. A helix is rebinned in all of its views, and then some are chosen. */
static int64_t lay_out(tq_sinograms *s, int64_t block, bool has_values, void *memory, row_lane *l) {
    tq_lane lane = {memory, 0};
    int64_t n = s->facts.detectors, held = s->helical ? s->facts.views : has_values ? block : 0;
    tq_row_source_in(&lane, s, block, &l->source);
    l->block = block;
    l->work = tq_lane_take(&lane, tq_preparation_work(s->views, n), sizeof(double));
    l->last_view = tq_lane_take(&lane, n, sizeof *l->last_view);
    l->changes = tq_lane_take(&lane, n, sizeof *l->changes);
    l->stuck = tq_lane_take(&lane, n, sizeof *l->stuck);
    l->bad = s->marks_bad_rays ? tq_lane_take(&lane, block * n, sizeof *l->bad) : NULL;
    l->probe = tq_lane_take(&lane, n, sizeof *l->probe);
    l->stripes = s->corrections.seeks_stripes ? tq_stripes_in(&lane, s->views, n) : (tq_stripes){0};
    l->values = tq_lane_take(&lane, held * n, sizeof *l->values);
    return lane.used;
}

int64_t tq_row_job_bytes(const tq_row_job *job) {
    row_lane l;
    return lay_out(job->scan, views_at_once(job), !job->whole, NULL, &l);
}

int64_t tq_any_row_job_bytes(tq_sinograms *s) {
    row_lane l;
    return lay_out(s, s->views, true, NULL, &l);
}

/* ---- The row ------------------------------------------------------------------------------- */

/* A slanted slice takes the widest margins of the rows that it may cross. */
static void find_margins(const tq_sinograms *s, int64_t row, int64_t margin[2]) {
    const tq_corrections *c = &s->corrections;
    int64_t rows = tq_frames_extent(&s->scan.projections, TQ_SLICE), reach = tq_rows_crossed(s);
    margin[0] = c->left_margin;
    margin[1] = c->right_margin;
    for (int64_t k = tq_max(0, row - reach); c->row_margins && k < tq_min(rows, row + reach + 1);
         k++) {
        int64_t left = tq_max(margin[0], c->row_margins[k][0]);
        int64_t right = tq_max(margin[1], c->row_margins[k][1]);
        if (left + right >= s->facts.detectors)
            continue;
        margin[0] = left;
        margin[1] = right;
    }
}

static tq_sinogram sinogram_of(const tq_sinograms *s, const row_lane *l, int64_t row) {
    const tq_field_rows *fields = &l->source.fields;
    bool has_flat =
        !s->helical && (tq_has_open_beam(&s->scan) || s->values == TQ_VALUES_TRANSMISSION);
    tq_sinogram sinogram = {.values = l->values,
                            .bins = s->facts.detectors,
                            .step = s->facts.detectors,
                            .flat = has_flat ? fields->flat : NULL,
                            .dark = s->helical ? NULL : fields->dark,
                            .flat_step = fields->step,
                            .height = (double)row - tq_middle_row(s),
                            .bad = l->bad};
    find_margins(s, row, sinogram.margin);
    return sinogram;
}

/* The lane holds the first run of views, before and after. Usually all detectors change within it,
 * and no other is read. */
static bool find_stuck(const tq_sinograms *s, const row_lane *l, int64_t row) {
    int64_t n = s->facts.detectors, first = l->block;
    memset(l->changes, 0, (size_t)n * sizeof *l->changes);
    bool some_are_still = tq_count_changes(l->values, NULL, l->block, n, l->changes);
    for (; some_are_still && first < s->views; first += l->block) {
        int64_t count = tq_min(l->block, s->views - first);
        memcpy(l->last_view, l->values + (l->block - 1) * n, (size_t)n * sizeof *l->values);
        some_are_still = tq_read_row(&l->source, row, first, count, l->values) == TQ_OK &&
                         tq_count_changes(l->values, l->last_view, count, n, l->changes);
    }
    if (first > l->block)
        tq_read_row(&l->source, row, 0, l->block, l->values);
    return some_are_still && tq_find_stuck(l->changes, s->views, n, l->stuck);
}

/* The stripes must be known before the first run of views is corrected. */
static tq_status probe_stripes(tq_preparation preparation, tq_sinogram probe, row_lane *l,
                               int64_t row) {
    _Atomic int64_t repaired = 0;
    preparation.part = TQ_STEPS_BEFORE_STRIPES;
    preparation.repaired = &repaired;
    probe.values = l->probe;
    probe.views = 1;
    probe.bad = NULL;
    for (int64_t k = 0; k < l->stripes.probes; k++) {
        probe.first_view = tq_probed_view(&l->stripes, k);
        TQ_TRY(tq_read_row(&l->source, row, probe.first_view, 1, l->probe));
        preparation.has_gaps = l->source.scan->scan.projections.reader->had_gaps;
        tq_prepare(&preparation, &probe);
        tq_stripes_probe(&l->stripes, k, l->probe);
    }
    tq_settle_stripes(&preparation, &probe);
    return TQ_OK;
}

tq_status tq_prepare_row(const tq_row_job *job, int64_t row, void *memory) {
    tq_sinograms *s = job->scan;
    tq_preparation preparation = job->preparation;
    row_lane l;
    lay_out(s, views_at_once(job), !job->whole, memory, &l);
    l.values = job->whole && !s->helical ? job->whole : l.values;
    preparation.work = l.work;
    TQ_TRY(tq_read_row_fields(&l.source, row));
    tq_sinogram whole = sinogram_of(s, &l, row);
    bool probes_ahead =
        s->corrections.seeks_stripes && l.block < s->views && preparation.part != TQ_LATE_STEPS;
    whole.stripes = &l.stripes;
    for (int64_t first = 0; first < s->views; first += l.block) {
        int64_t count = tq_min(l.block, s->views - first);
        TQ_TRY(tq_read_row(&l.source, row, first, count, l.values));
        bool are_counts =
            preparation.values != TQ_VALUES_INTEGRALS && preparation.part != TQ_LATE_STEPS;
        if (first == 0 && are_counts && find_stuck(s, &l, row))
            whole.stuck = l.stuck;
        if (first == 0 && probes_ahead)
            TQ_TRY(probe_stripes(preparation, whole, &l, row));
        tq_sinogram run = whole;
        run.first_view = first;
        run.views = count;
        if (l.bad)
            memset(l.bad, false, (size_t)(count * run.step));
        preparation.has_gaps = s->scan.projections.reader->had_gaps;
        tq_prepare(&preparation, &run);
        if (job->take)
            job->take(job->self, &run);
    }
    if (job->whole && s->helical)
        memcpy(job->whole, l.values, (size_t)(s->views * s->facts.detectors) * sizeof *l.values);
    return s->call->status;
}
