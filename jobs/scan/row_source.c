#include "jobs/scan/row_source.h"

#include "imaging/rebin.h"
#include "jobs/scan/slant.h"

#include <math.h>
#include <string.h>

int64_t tq_rows_crossed(const tq_sinograms *s) {
    return tq_slant_reach(&s->corrections, s->facts.detectors);
}

/* The object has moved, but the flat field and the dark have not. */
static bool moves_over_fields(const tq_sinograms *s) {
    return s->corrections.row_shift > 0 && !s->helical && tq_has_open_beam(&s->scan);
}

void tq_row_source_in(tq_lane *lane, tq_sinograms *s, int64_t views, tq_row_source *source) {
    int64_t rows = 1 + 2 * tq_rows_crossed(s);
    int64_t work = s->facts.detectors * tq_max(2 * rows + 1, tq_min(views, TQ_VIEWS_THROUGH_WORK));
    source->scan = s;
    if (s->helical) {
        tq_helical_in(lane, s->helical, &source->helical);
        work = tq_rebin_work(&s->helical->geometry, 1, s->facts.views);
    }
    source->fields = tq_field_rows_in(lane, &s->scan, &s->fields, rows);
    source->conversion =
        moves_over_fields(s) ? tq_lane_take(lane, 2 * rows * s->facts.detectors, 8) : NULL;
    source->work = tq_lane_take(lane, work, sizeof *source->work);
}

/* ---- The scan's own frames ----------------------------------------------------------------- */

static tq_status read_level(const tq_row_source *source, int64_t row, int64_t first, int64_t views,
                            double *values) {
    const tq_sinograms *s = source->scan;
    for (int64_t done = 0; done < views; done += TQ_VIEWS_THROUGH_WORK)
        TQ_TRY(tq_frames_read_with_gaps(&s->scan.projections, first + done,
                                        tq_min(TQ_VIEWS_THROUGH_WORK, views - done), row, 1,
                                        source->work, values + done * s->facts.detectors, 0));
    return TQ_OK;
}

static double row_shift_of(const tq_sinograms *s, int64_t view) {
    return s->corrections.shift ? s->corrections.shift[view][1] : 0;
}

/* Those that the slices cross if they have moved by an amount between these two. */
static tq_detector_rows rows_between(const tq_sinograms *s, tq_range slices, double least,
                                     double most, const double *values) {
    tq_corrections unmoved = s->corrections;
    unmoved.row_shift = 0;
    int64_t reach = tq_slant_reach(&unmoved, s->facts.detectors);
    int64_t limit = tq_rows_crossed(s), last = s->rows.end - 1;
    int64_t top = slices.first + tq_max(-limit, (int64_t)floor(least) - reach);
    int64_t end = slices.end + tq_min(limit, (int64_t)ceil(most) + reach);
    top = tq_clamp(top, s->rows.first, last);
    return (tq_detector_rows){values, top, tq_clamp(end, top + 1, last + 1) - top,
                              s->facts.detectors, s->values == TQ_VALUES_COUNTS};
}

/* In any view. */
static tq_detector_rows rows_around(const tq_sinograms *s, int64_t row, const double *values) {
    double shift = s->corrections.row_shift;
    return rows_between(s, (tq_range){row, row + 1, 1}, -shift, shift, values);
}

/* Dead and saturated counts stay, so that they can still be told. */
TQ_VECTORISED static void convert_counts(int64_t count, const double *gain, const double *offset,
                                         double *restrict counts) {
    for (int64_t k = 0; k < count; k++) {
        double converted = gain[k] * counts[k] + offset[k];
        counts[k] = ((counts[k] <= 0) | (counts[k] == UINT16_MAX)) ? counts[k] : converted;
    }
}

tq_status tq_read_slanted(const tq_sinograms *s, int64_t view, tq_range slices,
                          const double *conversion, double *work, float *values) {
    int64_t n = s->facts.detectors;
    double shift = row_shift_of(s, view);
    tq_detector_rows rows = rows_between(s, slices, shift, shift, NULL);
    double *read = work + rows.count * n;
    rows.values = read;
    TQ_TRY(tq_frames_read_with_gaps(&s->scan.projections, view, 1, rows.first, rows.count, work,
                                    read, n));
    if (conversion) {
        tq_detector_rows all = rows_around(s, slices.first, NULL);
        const double *gain = conversion + (rows.first - all.first) * n;
        convert_counts(rows.count * n, gain, gain + all.count * n, read);
    }
    for (int64_t slice = slices.first; slice < slices.end; slice++) {
        tq_slanted_row(&s->corrections, rows, (double)slice + shift, n, work);
        tq_matrix_copy(tq_by_rows(work, TQ_FLOAT64, 1, n),
                       tq_by_rows(values + (slice - slices.first) * n, TQ_FLOAT32, 1, n));
    }
    return TQ_OK;
}

/* Replaces the first row of a flat or a dark by the slice. */
static void slant_field(const tq_row_source *source, int64_t row, double *field) {
    const tq_sinograms *s = source->scan;
    tq_detector_rows rows = rows_around(s, row, field);
    tq_slanted_row(&s->corrections, rows, (double)row, rows.step, source->work);
    memcpy(field, source->work, (size_t)rows.step * sizeof *field);
}

/* Replaces another row's flat by a gain, and its dark by an offset. They turn its counts into what
 * the slice's own row would have counted. */
static void find_conversion(const tq_field_rows *own, int64_t count, double *flat, double *dark) {
    for (int64_t k = 0; k < count; k++) {
        double gain = flat[k] > dark[k] ? (own->flat[k] - own->dark[k]) / (flat[k] - dark[k]) : 0;
        dark[k] = gain > 0 ? own->dark[k] - gain * dark[k] : 0;
        flat[k] = gain;
    }
}

tq_status tq_read_row_fields(const tq_row_source *source, int64_t row) {
    const tq_sinograms *s = source->scan;
    const tq_field_rows *f = &source->fields;
    if (s->helical || s->prepared.call)
        return TQ_OK;
    if (!tq_rows_crossed(s))
        return tq_fields_read(&s->scan, row, 1, f);
    tq_detector_rows rows = rows_around(s, row, NULL);
    TQ_TRY(tq_fields_read(&s->scan, rows.first, rows.count, f));
    int64_t count = rows.count * rows.step;
    if (source->conversion) {
        memcpy(source->conversion, f->flat, (size_t)count * sizeof *f->flat);
        memcpy(source->conversion + count, f->dark, (size_t)count * sizeof *f->dark);
    }
    for (int64_t group = 0; group < tq_flat_count(&s->fields); group++)
        slant_field(source, row, f->flat + group * f->step);
    slant_field(source, row, f->dark);
    for (int64_t first = 0; source->conversion && first < count; first += rows.step)
        find_conversion(f, rows.step, source->conversion + first,
                        source->conversion + count + first);
    return TQ_OK;
}

/* ---- The rest ------------------------------------------------------------------------------ */

static tq_status rebin_helix(const tq_row_source *source, int64_t slice, double *values) {
    const tq_sinograms *s = source->scan;
    const tq_helical *h = &source->helical;
    int64_t n = s->facts.detectors, step = tq_max(1, s->options.views.step);
    double z = tq_slice_position(&h->geometry, slice);
    tq_rebin_to_fans(&h->geometry, &h->port, &z, 1, s->facts.views, source->work, values);
    for (int64_t k = 0; s->views < s->facts.views && k < s->views; k++)
        memmove(values + k * n, values + (s->options.views.first + k * step) * n,
                (size_t)n * sizeof *values);
    return s->call->status;
}

static int64_t place_in(tq_range rows, int64_t view, int64_t row, int64_t detectors) {
    return (view * (rows.end - rows.first) + row - rows.first) * detectors;
}

/* All these come in single precision. */
static tq_status read_line(const tq_row_source *source, int64_t row, int64_t view,
                           tq_matrix result) {
    const tq_sinograms *s = source->scan;
    int64_t n = result.cols;
    float *line = (float *)source->work;
    if (s->cone && s->cone->fan_cosine)
        return tq_rebin_cone_view(s->cone, &s->prepared, place_in(s->rows, view, s->rows.first, n),
                                  s->rows, row, result, line);
    if (s->prepared.call)
        tq_floats_read(&s->prepared, place_in(s->rows, view, row, n), n, line);
    else if (s->upright.call && tq_within(row, s->upright_rows.first, s->upright_rows.end - 1))
        tq_floats_read(&s->upright, place_in(s->upright_rows, view, row, n), n, line);
    else
        tq_read_slanted(s, view, (tq_range){row, row + 1, 1}, source->conversion, source->work + n,
                        line);
    tq_matrix_copy(tq_by_rows(line, TQ_FLOAT32, 1, n), result);
    return s->call->status;
}

tq_status tq_read_row(const tq_row_source *source, int64_t row, int64_t first, int64_t views,
                      double *values) {
    const tq_sinograms *s = source->scan;
    int64_t n = s->facts.detectors;
    if (s->helical)
        return rebin_helix(source, row, values);
    if (!s->prepared.call && !tq_rows_crossed(s))
        return read_level(source, row, first, views, values);
    for (int64_t v = 0; v < views; v++)
        TQ_TRY(read_line(source, row, first + v, tq_by_rows(values + v * n, TQ_FLOAT64, 1, n)));
    return TQ_OK;
}
