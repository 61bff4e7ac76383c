#include "solvers/fourier/paganin.h"

#include "base/team.h"
#include "solvers/fourier/fft_plans.h"

/* A view that is too large for the budget is filtered in strips of rows, which overlap. */
typedef struct filter {
    tq_paganin p;
    int64_t reach, strip;        /* the second without its overlap */
    int64_t height, width, step; /* of a padded strip, and from one of its rows to the next */
    const tq_float_store *from, *to;
    fftwf_plan forward, backward;
} filter;

static int64_t rows_above(const filter *f) {
    return f->p.rows > 1 ? f->reach : 0;
}

/* Half of the padding follows the row, and the other half wraps round to precede it. */
static void load_row(const filter *f, int64_t view, int64_t row, float *line) {
    int64_t n = f->p.columns;
    tq_floats_read(f->from, (view * f->p.rows + row) * n, n, line);
    for (int64_t k = 0; k < n; k++)
        line[k] = expf(-line[k]);
    for (int64_t k = n; k < f->width; k++)
        line[k] = 2 * k < n + f->width ? line[n - 1] : line[0];
}

TQ_VECTORISED static void divide(const filter *f, float *waves) {
    float down = (float)(2 * M_PI * f->p.length / (double)f->height);
    float across = (float)(2 * M_PI * f->p.length / (double)f->width);
    float gain = 1 / (float)(f->height * f->width);
    for (int64_t row = 0; row < f->height; row++) {
        float y = down * (float)tq_min(row, f->height - row);
        for (int k = 0; k < (int)f->width + 2; k++) {
            float x = across * (float)(k >> 1);
            waves[row * f->step + k] *= gain / (1 + x * x + y * y);
        }
    }
}

static int64_t strips_in_view(const filter *f) {
    return tq_ceil_div(f->p.rows, f->strip);
}

static void run_strip(void *self, int64_t item, void *lane) {
    const float darkest = 1e-9F;
    const filter *f = self;
    int64_t view = item / strips_in_view(f), first = item % strips_in_view(f) * f->strip,
            n = f->p.columns;
    float *padded = lane;
    for (int64_t k = 0; k < f->height; k++)
        load_row(f, view, tq_clamp(first - rows_above(f) + k, 0, f->p.rows - 1),
                 padded + k * f->step);
    fftwf_execute_dft_r2c(f->forward, padded, (fftwf_complex *)padded);
    divide(f, padded);
    fftwf_execute_dft_c2r(f->backward, (fftwf_complex *)padded, padded);
    for (int64_t row = first; row < tq_min(first + f->strip, f->p.rows); row++) {
        float *line = padded + (row - first + rows_above(f)) * f->step;
        for (int64_t k = 0; k < n; k++)
            line[k] = -logf(line[k] > darkest ? line[k] : darkest);
        tq_floats_write(f->to, (view * f->p.rows + row) * n, n, line);
    }
}

static int64_t height_for(const filter *f, int64_t strip) {
    return f->p.rows > 1 ? tq_fast_length(strip + 2 * f->reach) : 1;
}

static void choose_strips(filter *f, int64_t bytes) {
    f->reach = tq_paganin_reach(f->p.length);
    f->width = tq_fast_length(f->p.columns + 2 * f->reach);
    f->step = f->width + 2;
    f->strip = f->p.rows;
    while (f->strip > f->reach / 2 && 4 * f->step * height_for(f, f->strip) > bytes)
        f->strip = tq_ceil_div(f->strip, 2);
    f->height = height_for(f, f->strip);
}

static tq_status make_plans(tq_call *call, filter *f) {
    void *memory = tq_alloc(call, f->height * f->step + TQ_LINE, sizeof(float));
    if (!memory)
        return call->status;
    float *real = tq_align(memory, TQ_LINE);
    fftwf_make_planner_thread_safe();
    f->forward = fftwf_plan_dft_r2c_2d((int)f->height, (int)f->width, real, (fftwf_complex *)real,
                                       FFTW_ESTIMATE);
    f->backward = fftwf_plan_dft_c2r_2d((int)f->height, (int)f->width, (fftwf_complex *)real, real,
                                        FFTW_ESTIMATE);
    tq_free(call, memory);
    return TQ_OK;
}

static tq_status filter_views(tq_call *call, filter *f) {
    int64_t strips = f->p.views * strips_in_view(f);
    TQ_TRY(make_plans(call, f));
    tq_stage(call, "phase", (double)strips);
    return tq_run_stream(call, &(tq_stream){"phase", strips, 4 * f->height * f->step, .work = 1,
                                            .self = f, .run = run_strip});
}

tq_status tq_retrieve_phase(tq_call *call, tq_paganin paganin, tq_float_store *views) {
    filter f = {paganin, .from = views, .to = views};
    tq_float_store filtered = {0};
    choose_strips(&f, call->budget / 8); /* not by the threads, on which no bit may depend */
    if (f.strip < paganin.rows) {        /* a strip needs its neighbours as they were */
        tq_floats_open(call, views->count, 0, &filtered);
        f.to = &filtered;
    }
    filter_views(call, &f);
    fftwf_destroy_plan(f.forward);
    fftwf_destroy_plan(f.backward);
    if (filtered.call) {
        tq_floats_close(views);
        *views = filtered;
    }
    return call->status;
}
