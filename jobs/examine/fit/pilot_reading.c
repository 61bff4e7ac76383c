#include "jobs/examine/fit/pilot_reading.h"

#include <stdlib.h>

enum { MOST_ROWS_IN_A_BIN = 16 }; /* that are read */

/* A pilot's fits take a moved copy and several residuals, each about as large. */
enum { COPIES = 6, FIXED_BYTES = 8 << 20 };

/* In degrees. Views that are further apart go round several times, as golden ones do. */
#define WIDEST_STEP 30

/* Rows of the pilot by which a ray that is judged may rise within the object. */
#define LARGEST_SLANT 1.5

/* ---- The views ----------------------------------------------------------------------------- */

typedef struct listed_view {
    double angle;
    int64_t view; /* among those of the rays, which lack the useless ones */
} listed_view;

static int by_angle(const void *a, const void *b) {
    const listed_view *x = a, *y = b;
    return x->angle != y->angle ? (x->angle > y->angle) - (x->angle < y->angle)
                                : (x->view > y->view) - (x->view < y->view);
}

static bool turns_steadily(const tq_geometry *g) {
    double sense = copysign(1, g->angle[g->views - 1] - g->angle[0]);
    for (int64_t v = 1; v < g->views; v++)
        if (sense * (g->angle[v] - g->angle[v - 1]) < 0)
            return false;
    return fabs(g->angle[g->views - 1] - g->angle[0]) < WIDEST_STEP * (double)g->views;
}

/* Gives the pilot its memory, and every so many of the views in the order of their angles. */
static tq_status create_with_views(const tq_examination *e, tq_pilot *p) {
    const tq_geometry *g = &e->rays;
    int64_t stride = tq_ceil_div(g->views, p->views);
    bool keeps_order = turns_steadily(g);
    listed_view *list = tq_alloc(e->call, g->views, sizeof *list);
    p->views = tq_ceil_div(g->views, stride);
    if (tq_pilot_create(e->call, p) == TQ_OK) {
        for (int64_t v = 0; v < g->views; v++)
            list[v] = (listed_view){
                keeps_order ? g->angle[v] : g->angle[v] - 360 * floor(g->angle[v] / 360), v};
        if (!keeps_order)
            qsort(list, (size_t)g->views, sizeof *list, by_angle);
        for (int64_t v = 0; v < p->views; v++) {
            p->angle[v] = list[v * stride].angle;
            p->view[v] = list[v * stride].view;
        }
    }
    tq_free(e->call, list);
    return e->call->status;
}

static tq_pilot sized(const tq_examination *e, int64_t views, int64_t columns) {
    int64_t bin = tq_ceil_div(e->rays.detectors, columns);
    return (tq_pilot){.views = tq_min(views, e->rays.views),
                      .columns = (e->rays.detectors - 1) / bin + 1,
                      .row_bin = 1,
                      .column_bin = bin,
                      .first_column = e->scan->corrections.left_margin};
}

/* By the budget, and not by what is free, which depends on the number of threads. */
static int64_t affordable_rows(const tq_examination *e, const tq_pilot *p, int64_t rows) {
    int64_t bytes = (int64_t)COPIES * 4 * tq_pilot_rays(p);
    rows = tq_clamp(e->call->budget / 4 / bytes, 1, rows);
    while (rows > 0 && (rows + 2) * bytes + FIXED_BYTES > tq_available(e->call))
        rows /= 2;
    return rows;
}

static void finish_values(const tq_examination *e, double hardening, const tq_pilot *p) {
    float air = isnan(e->air) ? 0 : (float)e->air;
    for (float *value = p->values; value < p->values + p->rows * tq_pilot_rays(p); value++) {
        *value -= air;
        *value += *value > 0 ? (float)hardening * *value * *value : 0;
    }
}

tq_status tq_pilot_of_sample(const tq_examination *e, int64_t views, int64_t columns, tq_pilot *p) {
    *p = sized(e, views, columns);
    p->rows = affordable_rows(e, p, e->sample.slices);
    if (p->rows == 0)
        return TQ_OK;
    TQ_TRY(create_with_views(e, p));
    for (int64_t row = 0; row < p->rows; row++)
        for (int64_t v = 0; v < p->views; v++)
            tq_pilot_add(
                p, row, v, 1,
                tq_stack_row(&e->sample, row + (e->sample.slices - p->rows) / 2, p->view[v]));
    finish_values(e, 0, p);
    return TQ_OK;
}

/* ---- Reading ------------------------------------------------------------------------------- */

/* The detector's rows between two of the pilot's are a span, and are shared between those two. So
 * the even spans are read together, and then the odd ones. */
typedef struct reading {
    tq_row_job job;
    const tq_pilot *pilot;
    int64_t *place; /* of each of the scan's views in the pilot, or -1 */
    int64_t stride, first_span;
} reading;

typedef struct row_reading {
    const reading *all;
    int64_t span, height; /* rows of the detector above the span's lower end */
} row_reading;

static void add_views(void *self, const tq_sinogram *run) {
    const row_reading *r = self;
    const tq_pilot *p = r->all->pilot;
    double upper = (double)r->height / (double)p->row_bin,
           scale = (double)r->all->stride / (double)p->row_bin;
    for (int64_t v = 0; v < run->views; v++) {
        int64_t place = r->all->place[run->first_view + v];
        const double *line = run->values + v * run->step + p->first_column;
        if (place >= 0 && r->span >= 0)
            tq_pilot_add(p, r->span, place, (1 - upper) * scale, line);
        if (place >= 0 && upper > 0 && r->span + 1 < p->rows)
            tq_pilot_add(p, r->span + 1, place, upper * scale, line);
    }
}

static void read_span(void *self, int64_t item, void *lane) {
    const reading *all = self;
    const tq_pilot *p = all->pilot;
    row_reading row = {all, .span = all->first_span + 2 * item};
    tq_row_job job = all->job;
    job.self = &row;
    for (row.height = row.span < 0 ? all->stride : 0; row.height < p->row_bin;
         row.height += all->stride)
        tq_prepare_row(&job, p->first_row + row.span * p->row_bin + row.height, lane);
}

/* From now on the pilot numbers its views as the scan does. */
static void place_views(const tq_sinograms *s, const tq_pilot *p, int64_t *place) {
    const bool *useless = s->corrections.useless;
    for (int64_t v = 0, kept = 0; v < s->views; v++)
        if (!useless || !useless[v])
            place[kept++] = v;
    for (int64_t v = 0; v < p->views; v++)
        p->view[v] = place[p->view[v]];
    for (int64_t v = 0; v < s->views; v++)
        place[v] = -1;
    for (int64_t v = 0; v < p->views; v++)
        place[p->view[v]] = v;
}

static tq_status read_rows(tq_sinograms *s, const tq_pilot *p, int64_t stride) {
    int64_t repaired = s->repaired;
    reading r = {{s, tq_preparation_of(s), .take = add_views},
                 p,
                 tq_alloc(s->call, s->views, sizeof *r.place),
                 .stride = stride};
    r.job.preparation.part = TQ_EARLY_STEPS;
    r.job.preparation.is_single = true;
    if (r.place)
        place_views(s, p, r.place);
    for (r.first_span = -1; r.first_span <= 0 && !s->call->status; r.first_span++)
        tq_sinograms_for_rows(&r.job, tq_ceil_div(p->rows - r.first_span, 2), read_span, &r);
    tq_free(s->call, r.place);
    s->repaired = repaired;
    return s->call->status;
}

/* Those that hold the object, as far as that is known. */
static tq_range usable_rows(const tq_sinograms *s) {
    if (!s->filled.end || s->cone)
        return s->rows;
    return (tq_range){tq_row_of_slice(s, s->filled.first),
                      tq_row_of_slice(s, s->filled.end - 1) + 1, 1};
}

tq_status tq_read_pilot(tq_examination *e, tq_pilot_request asked, tq_pilot *p) {
    tq_range rows =
        asked.rows * asked.row_bin < e->scan->rows.end - e->scan->rows.first && asked.row_bin == 1
            ? usable_rows(e->scan)
            : e->scan->rows;
    int64_t height = rows.end - rows.first;
    *p = sized(e, asked.views, TQ_PILOT_COLUMNS);
    p->rows = affordable_rows(e, p, tq_min(asked.rows, height));
    if (p->rows == 0)
        return TQ_OK;
    p->row_bin = tq_clamp((height + 1) / (p->rows + 1), 1, asked.row_bin);
    int64_t stride = tq_ceil_div(p->row_bin, MOST_ROWS_IN_A_BIN);
    p->row_bin -= p->row_bin % stride;
    int64_t span = (p->rows - 1) * p->row_bin;
    p->first_row = tq_clamp(llround(asked.middle - 0.5 * (double)span), rows.first + p->row_bin - 1,
                            rows.end - p->row_bin - span);
    TQ_TRY(create_with_views(e, p));
    TQ_TRY(read_rows(e->scan, p, stride));
    finish_values(e, asked.hardening, p);
    return TQ_OK;
}

/* ---- The rays ------------------------------------------------------------------------------ */

tq_subject tq_subject_of(const tq_examination *e, const tq_pilot *p) {
    const tq_geometry *g = &e->rays;
    double bin = (double)p->column_bin;
    tq_subject s = {p,
                    {0, p->rows, 1},
                    .beam = {g->center / bin,
                             g->beam == TQ_PARALLEL ? 0 : g->spacing * bin / g->source_to_detector,
                             g->detector_shape == TQ_CURVED, .stretch = 1,
                             .level_row = 0.5 * (double)(p->rows - 1)}};
    if (e->scan->cone && p->rows > TQ_SAMPLE_SLICES) {
        s.beam.level_row = (tq_middle_row(e->scan) - (double)p->first_row) / (double)p->row_bin;
        int64_t middle = tq_clamp(llround(s.beam.level_row), 0, p->rows - 1);
        double reach = LARGEST_SLANT / (s.beam.convergence * 0.5 * (double)p->columns);
        int64_t half = (int64_t)fmin((double)p->rows, ceil(reach));
        s.rows = (tq_range){tq_max(0, middle - half), tq_min(p->rows, middle + half + 1), 1};
    }
    s.outline = tq_outline_of(e->call, p, s.rows);
    return s;
}
