#include "calibration/pilot.h"

#include "base/team.h"
#include "imaging/statistics.h"

#include <math.h>
#include <string.h>

enum { VIEW_RUNS = 48 };

/* Shares of the object's peak. Less than the first is air. What the flats leave of a real beam's
 * pattern stays below the second. */
#define FAINTEST_PART 0.02
#define FAINTEST_CUT 0.05

tq_status tq_pilot_create(tq_call *call, tq_pilot *p) {
    p->values = tq_alloc(call, p->rows * tq_pilot_rays(p), sizeof *p->values);
    p->angle = tq_alloc(call, p->views, sizeof *p->angle);
    p->view = tq_alloc(call, p->views, sizeof *p->view);
    return call->status;
}

void tq_pilot_free(tq_call *call, tq_pilot *p) {
    tq_free(call, p->values);
    tq_free(call, p->angle);
    tq_free(call, p->view);
    *p = (tq_pilot){0};
}

/* Each run of `bin` pixels is shared between the values on its two sides. The outermost values
 * have only one such run. */
void tq_pilot_add(const tq_pilot *p, int64_t row, int64_t view, double weight, const double *line) {
    float *sum = tq_pilot_row(p, row) + view * p->columns;
    double step = 1 / (double)p->column_bin, at_an_end = 2 / (1 + (double)p->column_bin);
    double from_left = 0;
    for (int64_t k = 0; k + 1 < p->columns; k++, line += p->column_bin) {
        double all = 0, to_right = 0;
        for (int64_t part = 0; part < p->column_bin; part++) {
            all += line[part];
            to_right += line[part] * (double)part;
        }
        sum[k] += (float)(weight * (k ? step : at_an_end) * (from_left + all - step * to_right));
        from_left = step * to_right;
    }
    sum[p->columns - 1] += (float)(weight * at_an_end * (from_left + *line));
}

/* ---- The outline --------------------------------------------------------------------------- */

/* The extremes of each column's means over runs of views, which have little noise. */
static void find_extremes(const tq_pilot *p, tq_range rows, double *high, double *low,
                          double *mean) {
    int64_t runs = tq_clamp(p->views / 4, 1, VIEW_RUNS);
    for (int64_t run = 0; run < runs; run++) {
        int64_t first = run * p->views / runs, end = (run + 1) * p->views / runs;
        double count = (double)((end - first) * (rows.end - rows.first));
        memset(mean, 0, (size_t)p->columns * sizeof *mean);
        for (int64_t row = rows.first; row < rows.end; row++)
            for (int64_t v = first; v < end; v++)
                for (int64_t k = 0; k < p->columns; k++)
                    mean[k] += tq_pilot_row(p, row)[v * p->columns + k];
        for (int64_t k = 0; k < p->columns; k++) {
            high[k] = fmax(high[k], mean[k] / count);
            low[k] = fmin(low[k], mean[k] / count);
        }
    }
}

/* Errors of the air have both signs, and an object has one. */
static tq_outline outline_from(const double *high, const double *low, int64_t columns) {
    int64_t first = 0, last = columns - 1;
    double peak = 0;
    for (int64_t k = 0; k < columns; k++)
        peak = fmax(peak, high[k]);
    while (first < last && high[first] < FAINTEST_PART * peak)
        first++;
    while (last > first && high[last] < FAINTEST_PART * peak)
        last--;
    return (tq_outline){(double)first,
                        (double)last,
                        {high[0] > FAINTEST_CUT * peak - 3 * low[0],
                         high[columns - 1] > FAINTEST_CUT * peak - 3 * low[columns - 1]},
                        peak};
}

tq_outline tq_outline_of(tq_call *call, const tq_pilot *p, tq_range rows) {
    tq_outline outline = {0};
    double *work = tq_alloc(call, 3 * p->columns, sizeof *work);
    if (work) {
        find_extremes(p, rows, work, work + p->columns, work + 2 * p->columns);
        outline = outline_from(work, work + p->columns, p->columns);
    }
    tq_free(call, work);
    return outline;
}

/* ---- Moving -------------------------------------------------------------------------------- */

typedef struct moving {
    const tq_pilot *pilot, *moved;
    const double *const *shift;
    int64_t blur;
} moving;

/* sum[k] += weight * line[k + offset], with the line's ends repeated outwards. */
static void add_moved_line(const float *line, int64_t offset, float weight, int64_t count,
                           float *sum) {
    int64_t from = tq_clamp(-offset, 0, count), to = tq_clamp(count - offset, from, count);
    for (int64_t k = 0; k < from; k++)
        sum[k] += weight * line[0];
    if (to > from)
        tq_add_singles(weight, line + from + offset, to - from, sum + from);
    for (int64_t k = to; k < count; k++)
        sum[k] += weight * line[count - 1];
}

/* The values from the first tap on, that are needed at a place. Returns that tap. */
static int64_t taps_at(double place, double weight[TQ_CUBIC_TAPS]) {
    static const double nodes[] = {-1, 0, 1, 2};
    tq_cubic_weights(nodes, place - floor(place), weight);
    return (int64_t)floor(place) - 1;
}

static void move_row(void *self, int64_t row, void *lane) {
    const moving *m = self;
    const tq_pilot *p = m->pilot;
    float *line = lane, *result = tq_pilot_row(m->moved, row);
    double weight[TQ_CUBIC_TAPS], reach = (double)(m->blur + 1);
    memset(result, 0, (size_t)tq_pilot_rays(p) * sizeof *result);
    for (int64_t v = 0; v < p->views; v++) {
        int64_t first = row + taps_at(m->shift[1][v] / (double)p->row_bin, weight);
        memset(line, 0, (size_t)p->columns * sizeof *line);
        for (int64_t at = -m->blur; at < m->blur + TQ_CUBIC_TAPS; at++) {
            double share = 0;
            for (int tap = 0; tap < TQ_CUBIC_TAPS; tap++)
                share += weight[tap] * fmax(0, reach - fabs((double)(at - tap))) / (reach * reach);
            tq_add_singles((float)share, tq_pilot_row(p, first + at) + v * p->columns, p->columns,
                           line);
        }
        first = taps_at(m->shift[0][v] / (double)p->column_bin, weight);
        for (int tap = 0; tap < TQ_CUBIC_TAPS; tap++)
            add_moved_line(line, first + tap, (float)weight[tap], p->columns,
                           result + v * p->columns);
    }
}

tq_status tq_pilot_move(tq_call *call, const tq_pilot *p, const double *const shift[2],
                        int64_t blur, const tq_pilot *moved) {
    moving m = {p, moved, shift, blur};
    return tq_run_stream(
        call, &(tq_stream){"move", p->rows, 4 * p->columns, .self = &m, .run = move_row});
}
