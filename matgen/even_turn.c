#include "matgen/even_turn.h"

#include "base/matrix.h"
#include "matgen/angles.h"

#include <complex.h>
#include <stdlib.h>

/* A view is of no use for a direction that is this many pixels away at the rim, and this many
 * steps. Between sparse views, their own streaks hide a larger shift. */
#define VISIBLE_SHIFT 3.0
#define VISIBLE_STEPS 0.75
#define WIDEST_CLOSED_GAP 15.0 /* degrees */

typedef struct half_view {
    double angle; /* from 0 to 360 */
    int32_t view;
    bool left;
} half_view;

/* Half views that repeat one direction. */
typedef struct cluster {
    double angle;
    int64_t first, count;
} cluster;

typedef struct directions {
    int64_t count, clusters;
    half_view *half; /* in rising order, from the end of a gap */
    cluster *cluster;
    double *scratch;
} directions;

/* ---- Sorting and clustering ---------------------------------------------------------------- */

static double within_turn(double degrees) {
    return degrees - 360 * floor(degrees / 360);
}

static int by_angle(const void *left, const void *right) {
    const half_view *a = left, *b = right;
    if (a->angle != b->angle)
        return a->angle > b->angle ? 1 : -1;
    return a->view - b->view;
}

static double gap_before(const directions *d, int64_t k) {
    return d->half[k].angle - (k ? d->half[k - 1].angle : d->half[d->count - 1].angle - 360);
}

/* No cluster then straddles the ends of the list. */
static void start_after_widest_gap(directions *d) {
    int64_t widest = 0;
    qsort(d->half, (size_t)d->count, sizeof *d->half, by_angle);
    for (int64_t k = 1; k < d->count; k++)
        widest = gap_before(d, k) > gap_before(d, widest) ? k : widest;
    for (int64_t k = 0; k < widest; k++)
        d->half[k].angle += 360;
    qsort(d->half, (size_t)d->count, sizeof *d->half, by_angle);
}

/* The gap that a random direction inside the scanned arc most likely falls in. Repeated views and
 * missing ones both leave it alone. */
static double typical_gap(const directions *d) {
    int64_t count = d->count - 1;
    double arc = d->half[count].angle - d->half[0].angle, sum = 0;
    for (int64_t k = 0; k < count; k++)
        d->scratch[k] = gap_before(d, k + 1);
    tq_sort(d->scratch, count);
    for (int64_t k = 0; k < count && arc > TQ_ANGLE_TOLERANCE; k++) {
        sum += d->scratch[k];
        if (sum >= arc / 2)
            return d->scratch[k];
    }
    return 360;
}

static void find_clusters(directions *d) {
    double width = typical_gap(d) / 3;
    for (int64_t k = 0; k < d->count; d->clusters++) {
        cluster *c = &d->cluster[d->clusters];
        *c = (cluster){.first = k};
        for (; k < d->count && d->half[k].angle - d->half[c->first].angle <= width; k++)
            c->angle += d->half[k].angle;
        c->count = k - c->first;
        c->angle /= (double)c->count;
    }
}

static tq_status list_directions(tq_call *call, const tq_geometry *g, tq_halves halves,
                                 directions *d) {
    *d = (directions){0};
    d->half = tq_alloc(call, 2 * g->views, sizeof *d->half);
    d->cluster = tq_alloc(call, 2 * g->views, sizeof *d->cluster);
    d->scratch = tq_alloc(call, 2 * g->views, sizeof *d->scratch);
    if (!d->half || !d->cluster || !d->scratch)
        return call->status;
    for (int32_t v = 0; v < g->views; v++) {
        if (halves & TQ_RIGHT_HALVES)
            d->half[d->count++] = (half_view){within_turn(g->angle[v]), v, false};
        if (halves & TQ_LEFT_HALVES)
            d->half[d->count++] = (half_view){within_turn(g->angle[v] + 180), v, true};
    }
    start_after_widest_gap(d);
    find_clusters(d);
    return TQ_OK;
}

static void free_directions(tq_call *call, directions *d) {
    tq_free(call, d->half);
    tq_free(call, d->cluster);
    tq_free(call, d->scratch);
}

/* Cluster k, where k goes on round the circle in both senses. */
static cluster cluster_at(const directions *d, int64_t k) {
    int64_t turns = (int64_t)floor((double)k / (double)d->clusters);
    cluster c = d->cluster[k - turns * d->clusters];
    c.angle += 360 * (double)turns;
    return c;
}

/* The last cluster at or before a direction, which is moved into the clusters' own turn. */
static int64_t cluster_before(const directions *d, double *degrees) {
    int64_t low = 0, high = d->clusters;
    *degrees = d->cluster[0].angle + within_turn(*degrees - d->cluster[0].angle);
    while (high - low > 1) {
        int64_t middle = (low + high) / 2;
        if (d->cluster[middle].angle <= *degrees)
            low = middle;
        else
            high = middle;
    }
    return low;
}

/* ---- The even turn ------------------------------------------------------------------------- */

static double usual_step(const directions *d) {
    double sum = 0, count = 0, typical = typical_gap(d);
    for (int64_t k = 1; k < d->clusters; k++) {
        double gap = d->cluster[k].angle - d->cluster[k - 1].angle;
        bool is_one_step = gap > 0.5 * typical && gap < 1.5 * typical;
        sum += is_one_step ? gap : 0;
        count += is_one_step;
    }
    return count > 0 ? sum / count : typical;
}

/* Takes the count near 360 / step whose multiples of the angles agree best, and their phase. */
static void fit_turn(const directions *d, tq_even_turn *turn) {
    int64_t guess = llround(fmin(360 / usual_step(d), 4.0 * TQ_MOST_VIEWS));
    double best = -1;
    for (int trial = 0; trial < 5; trial++) {
        int64_t views = guess + (trial % 2 ? (trial + 1) / 2 : -trial / 2);
        double complex sum = 0;
        for (int64_t k = 0; k < d->clusters; k++)
            sum += cexp(I * (double)views * d->cluster[k].angle * TQ_DEGREE);
        if (views < 1 || cabs(sum) < best + 1e-6)
            continue;
        best = cabs(sum);
        turn->views = views;
        turn->first = carg(sum) / TQ_DEGREE / (double)views;
    }
}

/* How much of a view is lost when it stands in for a direction this far away. */
static double loss(const tq_geometry *g, const tq_even_turn *turn, double degrees) {
    double ray = tq_field_of_view(g) / (double)g->detectors;
    double rim = tq_image_reach(g) / fmax(g->pixel_size, ray);
    double useless =
        fmax(VISIBLE_SHIFT / rim / TQ_DEGREE, VISIBLE_STEPS * 360 / (double)turn->views);
    return fmin(1, pow(degrees / useless, 2));
}

/* A ray taken from the opposite side lies between two views. Its line is in the data once as it was
 * measured, so only half of the loss shows. */
static double loss_of_opposite(const tq_geometry *g, const tq_even_turn *turn) {
    return loss(g, turn, 360 / (double)turn->views / sqrt(12)) / 2;
}

static double share_interpolated(const tq_geometry *g, const directions *d,
                                 const tq_even_turn *turn) {
    bool short_fan = g->beam != TQ_PARALLEL && !turn->closed && !tq_is_far_off_centre(g);
    double lost = 0, merged = 0;
    for (int64_t i = 0; i < turn->views; i++) {
        double angle = turn->first + 360 * (double)i / (double)turn->views;
        int64_t k = cluster_before(d, &angle);
        double own =
            loss(g, turn, fmin(angle - cluster_at(d, k).angle, cluster_at(d, k + 1).angle - angle));
        lost += short_fan && k == d->clusters - 1 ? fmin(own, loss_of_opposite(g, turn)) : own;
    }
    for (const cluster *c = d->cluster; c < d->cluster + d->clusters; c++)
        for (int64_t k = c->first; k < c->first + c->count; k++)
            merged += loss(g, turn, d->half[k].angle - c->angle);
    return lost / (double)turn->views + merged / (double)d->count;
}

/* What a fan takes from opposite rays beside its gap, and the lines that it never measures. */
static double share_beyond_fan(const tq_geometry *g, const tq_even_turn *turn) {
    double fan = (tq_fan_angle(g, (double)(g->detectors - 1)) - tq_fan_angle(g, 0)) / TQ_DEGREE;
    double offset = fabs(tq_axis_offset(g));
    double one_sided = offset / (offset + 0.5 * (double)g->detectors);
    double unmeasured =
        turn->closed ? 0 : fmax(0, turn->gap - 360 / (double)turn->views + fan - 180) / 360;
    return unmeasured + (tq_is_far_off_centre(g) ? one_sided * loss_of_opposite(g, turn) : 0);
}

static void find_gap(const tq_geometry *g, const directions *d, tq_even_turn *turn) {
    double step = usual_step(d);
    turn->gap_from = cluster_at(d, -1).angle;
    turn->gap = d->cluster[0].angle - turn->gap_from;
    turn->closed = turn->gap < 180 &&
                   turn->gap <= fmax(2.5 * step, g->beam == TQ_PARALLEL ? WIDEST_CLOSED_GAP : 0);
}

tq_status tq_find_even_turn(tq_call *call, const tq_geometry *g, tq_even_turn *turn) {
    directions d;
    *turn = (tq_even_turn){0};
    if (!list_directions(call, g, TQ_RIGHT_HALVES, &d))
        find_gap(g, &d, turn);
    /* Beyond half a turn, only the long side of an offset detector reaches the whole object. */
    bool one_sided = tq_is_far_off_centre(g) && turn->gap < 160;
    if (g->beam == TQ_PARALLEL && !one_sided) {
        free_directions(call, &d);
        list_directions(call, g, TQ_BOTH_HALVES, &d);
    }
    if (!call->status) {
        fit_turn(&d, turn);
        turn->interpolated = share_interpolated(g, &d, turn);
        if (g->beam != TQ_PARALLEL)
            turn->interpolated += share_beyond_fan(g, turn);
    }
    free_directions(call, &d);
    return call->status;
}

/* ---- The table ----------------------------------------------------------------------------- */

/* The weights of the two clusters on each side of a direction: one that is there already, else a
 * cubic through all four. Beside a gap that would overshoot, and a line takes its place. */
static void weigh_neighbours(const cluster near[4], double angle, bool nearest_only,
                             double weight[4]) {
    double before = angle - near[1].angle, after = near[2].angle - angle, gap = before + after;
    bool even =
        near[1].angle - near[0].angle > 0.4 * gap && near[3].angle - near[2].angle > 0.4 * gap;
    if (nearest_only || fmin(before, after) <= fmin(TQ_ANGLE_TOLERANCE, gap / 50)) {
        weight[before <= after ? 1 : 2] = 1;
    } else if (!even) {
        weight[1] = after / gap;
        weight[2] = before / gap;
    } else {
        for (int k = 0; k < 4; k++) {
            weight[k] = 1;
            for (int other = 0; other < 4; other++)
                if (other != k)
                    weight[k] *= (angle - near[other].angle) / (near[k].angle - near[other].angle);
        }
    }
}

/* Returns the number of terms, and writes them if `term` is not NULL. */
static int64_t list_terms(const directions *d, double angle, bool short_fan, tq_view_term *term) {
    int64_t k = cluster_before(d, &angle), count = 0;
    const cluster near[] = {cluster_at(d, k - 1), cluster_at(d, k), cluster_at(d, k + 1),
                            cluster_at(d, k + 2)};
    double weight[4] = {0};
    weigh_neighbours(near, angle, short_fan && k == d->clusters - 1, weight);
    for (int n = 0; n < 4; n++)
        for (int64_t h = 0; weight[n] != 0 && h < near[n].count; h++, count++) {
            const half_view *half = &d->half[near[n].first + h];
            if (term)
                term[count] = (tq_view_term){half->view, half->left,
                                             (float)(weight[n] / (double)near[n].count)};
        }
    return count;
}

tq_status tq_view_table_create(tq_call *call, const tq_geometry *g, const tq_even_turn *turn,
                               tq_halves halves, tq_view_table *table) {
    directions d;
    bool short_fan = g->beam != TQ_PARALLEL && !turn->closed;
    double step = 360 / (double)turn->views;
    *table = (tq_view_table){0};
    list_directions(call, g, halves, &d);
    table->start = tq_alloc(call, turn->views + 1, sizeof *table->start);
    for (int64_t i = 0; table->start && i < turn->views; i++)
        table->start[i + 1] =
            table->start[i] + list_terms(&d, turn->first + step * (double)i, short_fan, NULL);
    if (table->start)
        table->term = tq_alloc(call, table->start[turn->views], sizeof *table->term);
    for (int64_t i = 0; table->start && table->term && i < turn->views; i++)
        list_terms(&d, turn->first + step * (double)i, short_fan, table->term + table->start[i]);
    free_directions(call, &d);
    return call->status;
}

void tq_view_table_free(tq_call *call, tq_view_table *table) {
    tq_free(call, table->start);
    tq_free(call, table->term);
}

bool tq_lacks_a_wedge(tq_call *call, const tq_geometry *g) {
    const double widest_gap = 195; /* degrees of the whole turn */
    tq_even_turn turn;
    return tq_find_even_turn(call, g, &turn) == TQ_OK && turn.gap > widest_gap;
}
