#include "jobs/scan/sinogram_reading.h"

#include "imaging/noise.h"

#include "solvers/fourier/paganin.h"

#include <math.h>
#include <string.h>

enum { FORESEEN_SLICES = 32 };
enum { ROWS_FOR_A_TILT = 32 }; /* columns for each row: enough for 3.5 degrees */

/* ---- Before reading ------------------------------------------------------------------------ */

static int64_t bytes_of_marks(const tq_sinograms *s) {
    return s->marks_bad_rays ? tq_round_up(s->views * s->facts.detectors, TQ_LINE) : 0;
}

/* Reading must not allocate: by then a solver's cache has taken the rest of the budget. There is a
 * lane for each worker, if that takes little. */
tq_status tq_sinograms_reserve(tq_sinograms *s) {
    int64_t lane = bytes_of_marks(s) + tq_any_row_job_bytes(s);
    tq_free(s->call, s->lane);
    s->lane_bytes = lane * tq_clamp(tq_available(s->call) / 64 / lane, 1,
                                    tq_min(s->slices, tq_team_size(s->call)));
    s->lane = tq_alloc(s->call, 1, s->lane_bytes);
    return s->call->status;
}

/* A tilt that is to be found needs the whole height, and one that is known the rows that it
 * crosses. */
static tq_range rows_to_read(const tq_sinograms *s) {
    int64_t rows = tq_frames_extent(&s->scan.projections, TQ_SLICE);
    int64_t reach =
        tq_max(tq_rows_crossed(s), s->revision.spare_rows) + tq_paganin_reach(s->paganin_length);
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

tq_status tq_sinograms_skip_survey(tq_context *context, tq_sinograms *s) {
    TQ_TRY(tq_job_start_runtime(context));
    s->rows = rows_to_examine(s);
    if (s->cone)
        s->cone->surveyed = rows_to_read(s);
    if (s->helical)
        TQ_TRY(tq_helical_prepare(s->helical, s->values == TQ_VALUES_COUNTS, &s->repaired));
    tq_fields_find_groups(&s->scan, &s->fields);
    if (s->fields.patterns.count > 0)
        TQ_TRY(tq_share_out_flats(s));
    s->roughness = tq_alloc(s->call, s->slices, sizeof *s->roughness);
    return tq_sinograms_reserve(s);
}

tq_status tq_sinograms_survey(tq_context *context, tq_sinograms *s, bool has_geometry,
                              tq_survey *survey) {
    tq_frames *fields[] = {&s->scan.flats, &s->scan.darks};
    tq_frames_part part = {.slices = {rows_to_read(s), rows_to_examine(s)}};
    if (s->cone && s->cone->middle_will_do)
        part.slices[0] = part.slices[1];
    *survey = (tq_survey){.refuses_gaps =
                              has_geometry && s->scan.plain && s->values == TQ_VALUES_INTEGRALS};
    TQ_TRY(tq_job_start_runtime(context));

    if (s->helical)
        part.views =
            tq_helical_views(s->helical, tq_row_of_slice(s, 0), tq_row_of_slice(s, s->slices - 1));
    TQ_TRY(tq_frames_survey(&s->scan.projections, part, survey));
    s->is_surveyed = true;
    memcpy(s->unpacked, part.slices, sizeof s->unpacked);
    part.views = (tq_range){0};
    for (int k = 0; k < TQ_COUNT(fields); k++)
        if (fields[k]->reader)
            TQ_TRY(tq_frames_survey(fields[k], part, survey));
    return tq_sinograms_skip_survey(context, s);
}

static bool is_unpacked(const tq_sinograms *s, tq_range rows) {
    const tq_range *run = s->unpacked;
    return (run[0].first <= rows.first && rows.end <= run[0].end) ||
           (run[1].first <= rows.first && rows.end <= run[1].end);
}

/* What has been unpacked serves again, if it has the rows. Returns whether it does. */
static bool take_over_readers(tq_sinograms *earlier, tq_sinograms *s) {
    tq_frames *theirs[] = {&earlier->scan.projections, &earlier->scan.flats, &earlier->scan.darks};
    tq_frames *ours[] = {&s->scan.projections, &s->scan.flats, &s->scan.darks};
    bool needs_middle_only = s->cone && s->cone->middle_will_do;
    if (memcmp(theirs[0]->axis, ours[0]->axis, sizeof ours[0]->axis) != 0 ||
        !is_unpacked(earlier, rows_to_examine(s)) ||
        !(needs_middle_only || is_unpacked(earlier, rows_to_read(s))))
        return false;
    for (int k = 0; k < TQ_COUNT(ours); k++) {
        tq_reader *fresh = ours[k]->reader;
        ours[k]->reader = theirs[k]->reader;
        theirs[k]->reader = fresh;
    }
    s->facts.name = s->scan.projections.reader->name.text;
    s->is_surveyed = true;
    memcpy(s->unpacked, earlier->unpacked, sizeof s->unpacked);
    return true;
}

tq_status tq_sinograms_reopen(tq_context *context, tq_sinograms *s) {
    tq_sinograms earlier = *s;
    tq_survey survey;
    bool is_ready = !earlier.is_surveyed;
    if (tq_sinograms_open_revised(&earlier, s) == TQ_OK && s->cone && earlier.cone)
        s->cone->middle_will_do = earlier.cone->middle_will_do;
    is_ready = s->call->status || is_ready || take_over_readers(&earlier, s);
    tq_sinograms_close(&earlier);
    TQ_TRY(s->call->status);
    return is_ready ? tq_sinograms_skip_survey(context, s)
                    : tq_sinograms_survey(context, s, false, &survey);
}

tq_status tq_sinograms_mark_bad_rays(tq_sinograms *s) {
    s->marks_bad_rays = true;
    return tq_sinograms_reserve(s);
}

/* ---- Rows for the examination -------------------------------------------------------------- */

typedef struct sampling {
    tq_row_job job;
    const int64_t *rows;
    double *flats, *darks;
} sampling;

static bool any_thread_reads(const tq_scan *scan) {
    const tq_reader *all[] = {scan->projections.reader, scan->flats.reader, scan->darks.reader};
    for (int k = 0; k < TQ_COUNT(all); k++)
        if (all[k] && !tq_any_thread_reads(all[k]))
            return false;
    return true;
}

/* A scan that has not been unpacked may be for the calling thread alone. */
tq_status tq_sinograms_for_rows(const tq_row_job *job, int64_t count, tq_row_fn *read, void *self) {
    tq_sinograms *s = job->scan;
    int64_t bytes = tq_row_job_bytes(job);
    if (count > 1 && any_thread_reads(&s->scan) && 2 * bytes + TQ_MIB < tq_available(s->call))
        return tq_run_stream(s->call,
                             &(tq_stream){"sample", count, bytes, .self = self, .run = read});
    for (int64_t k = 0; k < count && !tq_advance(s->call, 0); k++)
        read(self, k, s->lane);
    return s->call->status;
}

static void read_stored(void *self, int64_t k, void *memory) {
    const sampling *all = self;
    tq_sinograms *s = all->job.scan;
    int64_t n = s->facts.detectors, views = tq_min(s->views, TQ_VIEWS_THROUGH_WORK);
    double *values = all->job.whole + k * s->views * n;
    tq_row_source source;
    tq_row_source_in(&(tq_lane){memory, 0}, s, views, &source);
    for (int64_t view = 0; view < s->views; view += views)
        tq_frames_read(&s->scan.projections, view, tq_min(views, s->views - view), all->rows[k], 1,
                       source.work, values + view * n, 0);
    if (tq_fields_read(&s->scan, all->rows[k], 1, &source.fields) || !all->flats)
        return;
    memcpy(all->flats + k * n, source.fields.flat, (size_t)n * sizeof *values);
    memcpy(all->darks + k * n, source.fields.dark, (size_t)n * sizeof *values);
}

tq_status tq_sinograms_read_stored(tq_sinograms *s, const int64_t *rows, int64_t count,
                                   double *values, double *flats, double *darks) {
    sampling all = {{s, .whole = values}, rows, flats, darks};
    return tq_sinograms_for_rows(&all.job, count, read_stored, &all);
}

static tq_preparation corrections_alone(tq_sinograms *s) {
    tq_preparation preparation = tq_preparation_of(s);
    preparation.bin = 1;
    preparation.resamples = false;
    return preparation;
}

bool tq_sinograms_are_corrected(tq_sinograms *s) {
    tq_preparation preparation = corrections_alone(s);
    return s->helical || tq_needs_preparing(&preparation);
}

static void read_corrected(void *self, int64_t k, void *lane) {
    const sampling *all = self;
    tq_row_job job = all->job;
    job.whole += k * job.scan->views * job.scan->facts.detectors;
    tq_prepare_row(&job, all->rows[k], lane);
}

tq_status tq_sinograms_read_corrected(tq_sinograms *s, const int64_t *rows, int64_t count,
                                      double *values) {
    int64_t repaired = s->repaired;
    sampling all = {{s, corrections_alone(s), .whole = values}, .rows = rows};
    tq_sinograms_for_rows(&all.job, count, read_corrected, &all);
    s->repaired = repaired;
    return s->call->status;
}

/* ---- Slices for a solver ------------------------------------------------------------------- */

typedef struct delivery {
    tq_matrix result;
    int64_t views; /* that it has so far */
    bool *bad;     /* for each of its values, if they are marked */
} delivery;

static void deliver_views(void *self, const tq_sinogram *run) {
    delivery *d = self;
    tq_matrix part = tq_rows(d->result, d->views, run->views);
    tq_matrix_copy((tq_matrix){run->values, TQ_FLOAT64, part.rows, part.cols, run->step, 1}, part);
    for (int64_t v = 0; d->bad && v < part.rows; v++)
        memcpy(d->bad + (d->views + v) * part.cols, run->bad + v * run->step, (size_t)part.cols);
    d->views += run->views;
}

static void blank_bad_rays(const delivery *d) {
    const bool *end = d->bad + d->result.rows * d->result.cols;
    for (const bool *bad = d->bad; (bad = memchr(bad, true, (size_t)(end - bad))) != NULL; bad++)
        tq_set(d->result, (bad - d->bad) / d->result.cols, (bad - d->bad) % d->result.cols, NAN);
}

/* Sinograms that need nothing done go from their file straight to the solver. */
static bool read_as_it_is(const tq_row_job *job, int64_t row, tq_matrix result) {
    const tq_sinograms *s = job->scan;
    const tq_frames *p = &s->scan.projections;
    bool is_plain = !s->helical && !s->prepared.call && !tq_needs_preparing(&job->preparation) &&
                    !p->index && !p->flips.rows && !p->flips.columns && p->axis[TQ_VIEW] == 1 &&
                    p->axis[TQ_SLICE] == 0;
    return is_plain && result.type == TQ_FLOAT32 &&
           tq_read_stored_singles(p->reader, (tq_box){{row, 0, 0}, {1, s->views, s->bins}},
                                  result.data) &&
           tq_singles_are_finite(result.data, s->views * s->bins);
}

static tq_status read_slice(tq_sinograms *s, int64_t slice, tq_matrix column, char *lane) {
    delivery d = {tq_by_rows(column.data, column.type, s->kept_views, s->bins), 0, NULL};
    tq_row_job job = {s, tq_preparation_of(s), deliver_views, .self = &d};
    int64_t row = tq_row_of_slice(s, slice);
    job.preparation.is_single = column.type == TQ_FLOAT32;
    if (slice % FORESEEN_SLICES == 0 && s->options.slices.step <= 1 && !s->helical &&
        !s->prepared.call && !s->upright.call)
        tq_frames_foresee(&s->scan.projections, row,
                          tq_min(2 * (int64_t)FORESEEN_SLICES, s->slices - slice));
    if (!read_as_it_is(&job, row, d.result)) {
        d.bad = s->marks_bad_rays ? (bool *)lane : NULL;
        TQ_TRY(tq_prepare_row(&job, row, lane + bytes_of_marks(s)));
    }
    s->roughness[slice] = tq_roughness(d.result, tq_max(1, s->bins_in_a_pixel));
    if (d.bad)
        blank_bad_rays(&d);
    return s->call->status;
}

int64_t tq_sinograms_slice_bytes(tq_sinograms *s) {
    return bytes_of_marks(s) +
           tq_row_job_bytes(&(tq_row_job){s, .preparation = tq_preparation_of(s)});
}

tq_status tq_sinograms_read_slice(tq_sinograms *s, int64_t slice, float *values, void *lane) {
    return read_slice(s, slice, tq_by_columns(values, TQ_FLOAT32, s->kept_views * s->bins, 1),
                      lane);
}

typedef struct batch {
    tq_sinograms *scan;
    int64_t first, lanes, lane_bytes;
    tq_matrix all;
} batch;

static void read_in_lane(void *self, int64_t lane) {
    const batch *b = self;
    char *memory = (char *)b->scan->lane + lane * b->lane_bytes;
    for (int64_t k = lane; k < b->all.cols && !b->scan->call->status; k += b->lanes)
        read_slice(b->scan, b->first + k, tq_cols(b->all, k, 1), memory);
}

tq_status tq_sinograms_read(tq_sinograms *s, int64_t first, tq_matrix all) {
    batch b = {s, first, 1, tq_sinograms_slice_bytes(s), all};
    if (any_thread_reads(&s->scan))
        b.lanes = tq_clamp(s->lane_bytes / b.lane_bytes, 1, all.cols);
    tq_split(s->call, b.lanes, read_in_lane, &b);
    return s->call->status;
}

tq_status tq_sinograms_sample(tq_sinograms *s, tq_matrix sample) {
    int64_t repaired = s->repaired;
    for (int64_t k = 0; k < sample.cols; k++)
        TQ_TRY(tq_sinograms_read(s, tq_sample_slice(s, k, sample.cols), tq_cols(sample, k, 1)));
    s->repaired = repaired;
    return TQ_OK;
}

void tq_sinograms_report(tq_sinograms *s) {
    const tq_reader *all[] = {s->scan.projections.reader, s->scan.flats.reader,
                              s->scan.darks.reader};
    tq_fields_report(s->call, s->facts.name, &s->fields);
    for (int k = 0; k < TQ_COUNT(all) && !s->has_reported_gaps; k++) {
        s->has_reported_gaps = all[k] && all[k]->had_gaps;
        if (s->has_reported_gaps)
            tq_corrected(s->call, "not_numbers",
                         "%s has values that are NaN or infinite; masking them like dead pixels",
                         all[k]->name.text);
    }
}
