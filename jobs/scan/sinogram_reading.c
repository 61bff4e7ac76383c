#include "jobs/scan/sinogram_reading.h"

#include "imaging/noise.h"
#include "imaging/rebin.h"
#include "jobs/context/job.h"
#include "jobs/prepare/stages.h"
#include "jobs/scan/slant.h"
#include "solvers/fourier/paganin.h"

#include <math.h>
#include <string.h>

enum { WORK_VALUES = 1 << 17, MOST_SLICES_AT_ONCE = 16, FORESEEN_SLICES = 32 };
enum { ROWS_FOR_A_TILT = 32 }; /* columns for each row: enough for 3.5 degrees */

/* ---- Before reading ------------------------------------------------------------------------ */

static int64_t slant_reach(const tq_sinograms *s) {
    return s->corrections.slants ? tq_slant_reach(&s->corrections, s->facts.detectors) : 0;
}

/* Projections keep neighbouring slices together, so several are read in one sweep. Slanted slices
 * share most of their rows, and gain the most. */
static int64_t affordable_slices(const tq_sinograms *s, int64_t sinogram) {
    bool sweeps =
        (s->helical || s->scan.projections.axis[TQ_SLICE] != 0) && s->options.slices.step <= 1;
    int64_t part_of_budget = slant_reach(s) ? 8 : s->helical ? 16 : 32;
    int64_t slices = tq_available(s->call) / part_of_budget / (8 * sinogram);
    return sweeps ? tq_clamp(slices, 1, tq_min(s->slices, MOST_SLICES_AT_ONCE)) : 1;
}

/* Reading must not allocate: by then a solver's cache has taken the rest of the budget. */
tq_status tq_sinograms_reserve(tq_sinograms *s) {
    tq_call *call = s->call;
    int64_t detectors = s->facts.detectors,
            sinogram = (s->helical ? s->facts.views : s->views) * detectors;
    tq_free(call, s->work);
    tq_free(call, s->counts);
    tq_fields_close(call, &s->fields);
    s->held_next = s->held_end = 0;
    s->slices_at_once = affordable_slices(s, sinogram);
    int64_t rows = s->slices_at_once + 2 * slant_reach(s);
    s->views_at_once = tq_clamp(WORK_VALUES / (rows * detectors), 1, s->views);
    int64_t reading = s->helical
                          ? tq_rebin_work(&s->helical->geometry, s->slices_at_once, s->facts.views)
                          : rows * detectors * tq_max(2, s->views_at_once);
    int64_t preparing = tq_preparation_work(s->views, detectors, s->options.rings);
    s->work = tq_alloc(call, tq_max(reading, preparing), sizeof(double));
    s->counts = tq_alloc(call, sinogram * s->slices_at_once, sizeof(double));
    return s->helical ? call->status : tq_fields_open(call, &s->scan, rows, &s->fields);
}

/* A tilt that is to be found needs the whole height, and one that is known the rows that it
 * crosses. */
static tq_range rows_to_read(const tq_sinograms *s) {
    int64_t rows = tq_frames_extent(&s->scan.projections, TQ_SLICE);
    int64_t reach = slant_reach(s) + tq_paganin_reach(s->paganin_length);
    if (s->cone && s->options.tilt_choice != TQ_GIVEN)
        reach += 2 + s->facts.detectors / ROWS_FOR_A_TILT;
    else if (s->helical || s->options.tilt_choice == TQ_FROM_DATA)
        return (tq_range){0, rows, 1};
    return (tq_range){tq_max(0, tq_row_of_slice(s, 0) - reach),
                      tq_min(rows, tq_row_of_slice(s, s->slices - 1) + 1 + reach), 1};
}

/* Only near the source's plane are a cone's rows like fans, so those are the ones to examine. */
static tq_range rows_to_examine(const tq_sinograms *s) {
    if (!s->cone)
        return rows_to_read(s);
    int64_t rows = tq_frames_extent(&s->scan.projections, TQ_SLICE), half = tq_max(32, rows / 8);
    int64_t low = tq_clamp(llround(fmin(tq_middle_row(s), s->cone->rival_row)), 0, rows - 1);
    int64_t high = tq_clamp(llround(fmax(tq_middle_row(s), s->cone->rival_row)), 0, rows - 1);
    return (tq_range){tq_max(0, low - half), tq_min(rows, high + half + 1), 1};
}

tq_status tq_sinograms_skip_survey(tq_sinograms *s) {
    s->rows = rows_to_examine(s);
    if (s->cone)
        s->cone->surveyed = rows_to_read(s);
    if (s->helical)
        TQ_TRY(tq_helical_prepare(s->helical, s->values == TQ_VALUES_COUNTS, &s->repaired));
    s->roughness = tq_alloc(s->call, s->slices, sizeof *s->roughness);
    return tq_sinograms_reserve(s);
}

tq_status tq_sinograms_survey(tq_sinograms *s, uint64_t *hash) {
    tq_frames *all[] = {&s->scan.projections, &s->scan.flats, &s->scan.darks};
    tq_range rows[] = {rows_to_read(s), rows_to_examine(s)}, views = {0};
    if (s->cone && s->cone->middle_will_do)
        rows[0] = rows[1];
    if (s->helical)
        views =
            tq_helical_views(s->helical, tq_row_of_slice(s, 0), tq_row_of_slice(s, s->slices - 1));
    *hash = 0;
    for (int k = 0; k < TQ_COUNT(all); k++)
        if (all[k]->reader)
            TQ_TRY(tq_frames_survey(all[k], k == 0 ? views : (tq_range){0}, rows, hash));
    return tq_sinograms_skip_survey(s);
}

/* ---- Rows of the detector ------------------------------------------------------------------ */

static tq_preparation preparation_of(tq_sinograms *s) {
    int64_t bin = tq_max(1, s->options.bin);
    return (tq_preparation){.values = s->helical ? TQ_VALUES_INTEGRALS : s->values,
                            .corrections = &s->corrections,
                            .part = s->stack.call ? TQ_LATE_STAGES : TQ_ALL_STAGES,
                            .hardening = s->options.hardening,
                            .rings = s->options.rings,
                            .as_is = s->options.as_is,
                            .lone_flat = s->scan.flats.reader && s->scan.flats.count == 1,
                            .lone_dark = s->scan.darks.reader && s->scan.darks.count == 1,
                            .bin = bin,
                            .resamples = s->shift != 0 || s->bins != s->facts.detectors / bin,
                            .bins = s->bins,
                            .shift = s->shift,
                            .work = s->work,
                            .repaired = &s->repaired,
                            .spots = &s->fields.seen[TQ_FIELD_SPOTS]};
}

static tq_status read_frames(tq_sinograms *s, int64_t first, int64_t slices, double *values) {
    int64_t detectors = s->facts.detectors;
    for (int64_t view = 0; view < s->views; view += s->views_at_once)
        TQ_TRY(tq_frames_read(&s->scan.projections, view, tq_min(s->views_at_once, s->views - view),
                              first, slices, s->work, values + view * detectors,
                              s->views * detectors));
    return tq_fields_read(&s->scan, first, slices, &s->fields);
}

/* Replaces the rows of a flat or a dark by slices. */
static void slant_field(tq_sinograms *s, tq_detector_rows rows, int64_t first, int64_t slices,
                        double *field) {
    rows.values = memcpy(s->work, field, (size_t)(rows.count * rows.step) * sizeof *field);
    for (int64_t z = 0; z < slices; z++)
        tq_slanted_row(&s->corrections, rows, first + z, rows.step, field + z * rows.step);
}

static tq_status read_slanted(tq_sinograms *s, int64_t first, int64_t slices, double *values) {
    int64_t n = s->facts.detectors, top = tq_max(s->rows.first, first - slant_reach(s));
    int64_t count = tq_min(s->rows.end, first + slices + slant_reach(s)) - top;
    tq_detector_rows rows = {s->work + count * n, top, count, n, s->values == TQ_VALUES_COUNTS};
    for (int64_t view = 0; view < s->views; view++) {
        TQ_TRY(tq_frames_read(&s->scan.projections, view, 1, top, count, s->work,
                              s->work + count * n, n));
        for (int64_t z = 0; z < slices; z++)
            tq_slanted_row(&s->corrections, rows, first + z, n, values + (z * s->views + view) * n);
    }
    TQ_TRY(tq_fields_read(&s->scan, top, count, &s->fields));
    for (int64_t group = 0; group < s->fields.groups; group++)
        slant_field(s, rows, first, slices, s->fields.flat + group * s->fields.step);
    slant_field(s, rows, first, slices, s->fields.dark);
    return TQ_OK;
}

static tq_status rebin(tq_sinograms *s, int64_t first, int64_t slices, double *values) {
    const tq_helical *h = s->helical;
    int64_t detectors = s->facts.detectors, step = tq_max(1, s->options.views.step);
    double z[MOST_SLICES_AT_ONCE];
    for (int64_t k = 0; k < slices; k++)
        z[k] = tq_slice_position(&h->geometry, first + k);
    tq_rebin_to_fans(&h->geometry, &h->port, z, slices, s->facts.views, s->work, values);
    for (int64_t k = 0; s->views < s->facts.views && k < slices * s->views; k++) {
        int64_t view = k / s->views * s->facts.views + s->options.views.first + k % s->views * step;
        memmove(values + k * detectors, values + view * detectors,
                (size_t)detectors * sizeof *values);
    }
    return s->call->status;
}

static tq_status rebin_cone(tq_sinograms *s, int64_t first, int64_t slices, double *values) {
    int64_t n = s->facts.detectors, rows = s->rows.end - s->rows.first;
    for (int64_t k = 0; k < slices * s->views; k++)
        TQ_TRY(tq_rebin_cone_view(s->cone, &s->stack, k % s->views * rows * n, s->rows,
                                  first + k / s->views,
                                  tq_by_rows(values + k * n, TQ_FLOAT64, 1, n), (float *)s->work));
    return TQ_OK;
}

static tq_status read_stack(tq_sinograms *s, int64_t first, int64_t slices, double *values) {
    int64_t n = s->facts.detectors, rows = s->rows.end - s->rows.first;
    if (s->cone && s->cone->fan_cosine)
        return rebin_cone(s, first, slices, values);
    for (int64_t view = 0; view < s->views; view++) {
        TQ_TRY(tq_floats_read(&s->stack, (view * rows + first - s->rows.first) * n, slices * n,
                              (float *)s->work));
        tq_view_copy(tq_by_rows(s->work, TQ_FLOAT32, slices, n),
                     (tq_view){values + view * n, TQ_FLOAT64, slices, n, s->views * n, 1});
    }
    return TQ_OK;
}

static tq_status read_rows(tq_sinograms *s, int64_t first, int64_t slices, double *values) {
    if (s->stack.call)
        return read_stack(s, first, slices, values);
    if (s->helical)
        return rebin(s, first, slices, values);
    return slant_reach(s) ? read_slanted(s, first, slices, values)
                          : read_frames(s, first, slices, values);
}

/* A slanted slice takes the widest margins of the rows that it may cross. */
static void find_margins(const tq_sinograms *s, int64_t row, int64_t margin[2]) {
    const tq_corrections *c = &s->corrections;
    int64_t rows = tq_frames_extent(&s->scan.projections, TQ_SLICE), reach = slant_reach(s);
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

/* Of the rows that were read last, number `z`, which is the detector's `row`. */
static tq_sinogram sinogram_of(const tq_sinograms *s, double *values, int64_t z, int64_t row) {
    int64_t n = s->facts.detectors;
    bool has_flat =
        !s->helical && (tq_has_open_beam(&s->scan) || s->values == TQ_VALUES_TRANSMISSION);
    tq_sinogram sinogram = {.values = values + z * s->views * n,
                            .views = s->views,
                            .bins = n,
                            .step = n,
                            .flat = has_flat ? s->fields.flat + z * n : NULL,
                            .dark = s->helical ? NULL : s->fields.dark + z * n,
                            .flat_step = s->fields.step,
                            .height = (double)row - tq_middle_row(s)};
    find_margins(s, row, sinogram.margin);
    return sinogram;
}

tq_status tq_sinograms_read_stored(tq_sinograms *s, int64_t row, double *values) {
    s->held_end = 0;
    return read_frames(s, row, 1, values);
}

static tq_preparation corrections_alone(tq_sinograms *s) {
    tq_preparation preparation = preparation_of(s);
    preparation.bin = 1;
    preparation.resamples = false;
    return preparation;
}

bool tq_sinograms_are_corrected(tq_sinograms *s) {
    tq_preparation preparation = corrections_alone(s);
    return s->helical || tq_needs_preparing(&preparation);
}

tq_status tq_sinograms_read_corrected(tq_sinograms *s, int64_t row, double *values) {
    int64_t repaired = s->repaired;
    s->held_end = 0;
    TQ_TRY(read_rows(s, row, 1, values));
    tq_preparation preparation = corrections_alone(s);
    tq_sinogram sinogram = sinogram_of(s, values, 0, row);
    tq_prepare(&preparation, &sinogram);
    s->repaired = repaired;
    return TQ_OK;
}

static tq_status fill_stack(tq_sinograms *s, const tq_float_store *stack) {
    int64_t n = s->facts.detectors, rows = s->rows.end - s->rows.first;
    tq_preparation preparation = preparation_of(s);
    preparation.part = TQ_EARLY_STAGES;
    tq_stage(s->call, "prepare", (double)rows);
    for (int64_t done = 0, count; done < rows; done += count) {
        count = tq_min(s->slices_at_once, rows - done);
        TQ_TRY(read_rows(s, s->rows.first + done, count, s->counts));
        for (int64_t z = 0; z < count; z++) {
            tq_sinogram sinogram = sinogram_of(s, s->counts, z, s->rows.first + done + z);
            tq_prepare(&preparation, &sinogram);
        }
        for (int64_t view = 0; view < s->views; view++) {
            tq_view_copy((tq_view){s->counts + view * n, TQ_FLOAT64, count, n, s->views * n, 1},
                         tq_by_rows(s->work, TQ_FLOAT32, count, n));
            TQ_TRY(tq_floats_write(stack, (view * rows + done) * n, count * n, (float *)s->work));
        }
        TQ_TRY(tq_advance(s->call, (double)count));
    }
    return TQ_OK;
}

tq_status tq_sinograms_stack(tq_sinograms *s) {
    tq_float_store stack = {0};
    int64_t count = s->views * (s->rows.end - s->rows.first) * s->facts.detectors;
    if (s->stack.call)
        return TQ_OK;
    if (tq_floats_open(s->call, count, tq_available(s->call) / 8, &stack) == TQ_OK)
        fill_stack(s, &stack);
    s->stack = stack;
    s->held_end = 0;
    return s->call->status;
}

tq_status tq_sinograms_retrieve_phase(tq_context *context, tq_sinograms *s) {
    if (s->paganin_length == 0)
        return TQ_OK;
    tq_paganin paganin = {s->paganin_length, s->views, s->rows.end - s->rows.first,
                          s->facts.detectors};
    TQ_TRY(tq_job_start_runtime(context));
    TQ_TRY(tq_sinograms_stack(s));
    return tq_retrieve_phase(context->runtime, paganin, &s->stack);
}

/* ---- Slices for a solver ------------------------------------------------------------------- */

static void hold_slices(tq_sinograms *s, int64_t first, int64_t wanted) {
    int64_t count = tq_min(s->slices_at_once, s->reads_ahead ? s->slices - first : wanted);
    if (s->reads_ahead && !s->helical && !s->stack.call && first % FORESEEN_SLICES < count &&
        s->options.slices.step <= 1)
        tq_frames_foresee(&s->scan.projections, tq_row_of_slice(s, first),
                          tq_min(2 * (int64_t)FORESEEN_SLICES, s->slices - first));
    read_rows(s, tq_row_of_slice(s, first), count, s->counts);
    s->held_first = s->held_next = first;
    s->held_end = first + count;
}

static void take_held(tq_sinograms *s, int64_t slice, tq_view result) {
    tq_preparation preparation = preparation_of(s);
    tq_sinogram sinogram =
        sinogram_of(s, s->counts, slice - s->held_first, tq_row_of_slice(s, slice));
    sinogram.bad = s->bad;
    tq_prepare(&preparation, &sinogram);
    tq_view_copy((tq_view){sinogram.values, TQ_FLOAT64, sinogram.views, s->bins, sinogram.step, 1},
                 result);
    s->held_next = slice + 1;
}

/* Such slices need not pass through `counts`, which is too large for the processor's cache. */
static bool is_read_as_it_is(tq_sinograms *s) {
    const tq_frames *p = &s->scan.projections;
    tq_preparation preparation = preparation_of(s);
    return !s->helical && !s->stack.call && !tq_needs_preparing(&preparation) && !p->index &&
           !p->flips.rows && !p->flips.columns && p->axis[TQ_VIEW] == 1 && p->axis[TQ_SLICE] == 0;
}

static void read_as_it_is(tq_sinograms *s, int64_t slice, tq_view result) {
    tq_reader *reader = s->scan.projections.reader;
    tq_box whole = {{tq_row_of_slice(s, slice), 0, 0}, {1, s->views, s->bins}};
    if (result.type == TQ_FLOAT32 && tq_read_stored_singles(reader, whole, result.data))
        return;
    int64_t at_once = result.type == TQ_FLOAT64 ? s->views : s->views_at_once;
    for (int64_t view = 0; view < s->views; view += at_once) {
        tq_view part = tq_rows(result, view, tq_min(at_once, s->views - view));
        tq_box box = {{tq_row_of_slice(s, slice), view, 0}, {1, part.rows, part.cols}};
        tq_read(reader, box, result.type == TQ_FLOAT64 ? part.data : s->work);
        if (result.type != TQ_FLOAT64)
            tq_view_copy(tq_by_rows(s->work, TQ_FLOAT64, part.rows, part.cols), part);
    }
}

static tq_status read_slice(tq_sinograms *s, int64_t slice, int64_t wanted, tq_view result) {
    if (is_read_as_it_is(s)) {
        read_as_it_is(s, slice, result);
        return s->call->status;
    }
    if (slice < s->held_next || slice >= s->held_end)
        hold_slices(s, slice, wanted);
    TQ_TRY(s->call->status);
    take_held(s, slice, result);
    return TQ_OK;
}

tq_status tq_sinograms_mark_bad_rays(tq_sinograms *s) {
    s->bad = tq_alloc(s->call, s->views * s->facts.detectors, sizeof *s->bad);
    return s->call->status;
}

/* Leaves the marks clear for the next slice. */
static void blank_bad_rays(const tq_sinograms *s, tq_view result) {
    for (int64_t v = 0; v < result.rows; v++) {
        const bool *bad = s->bad + v * s->facts.detectors;
        for (int64_t k = memchr(bad, true, (size_t)result.cols) ? 0 : result.cols; k < result.cols;
             k++)
            if (bad[k])
                tq_set(result, v, k, NAN);
    }
    memset(s->bad, false, (size_t)(s->views * s->facts.detectors));
}

tq_status tq_sinograms_read(tq_sinograms *s, int64_t first, tq_view all) {
    for (int64_t k = 0; k < all.cols; k++) {
        tq_view result = tq_by_rows(tq_cols(all, k, 1).data, all.type, s->kept_views, s->bins);
        TQ_TRY(read_slice(s, first + k, all.cols - k, result));
        s->roughness[first + k] = tq_roughness(result, tq_max(1, s->bins_in_a_pixel));
        if (s->bad)
            blank_bad_rays(s, result);
    }
    return TQ_OK;
}

tq_status tq_sinograms_sample(tq_sinograms *s, tq_view sample) {
    int64_t repaired = s->repaired;
    for (int64_t k = 0; k < sample.cols; k++)
        TQ_TRY(tq_sinograms_read(s, tq_sample_slice(s, k, sample.cols), tq_cols(sample, k, 1)));
    s->repaired = repaired;
    return TQ_OK;
}
