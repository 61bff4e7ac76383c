/* A helical scan as beams. A point of a slice is seen from one direction by a few wedges, half a
 * turn apart. Its value is their average, with weights that fall to zero at the detector's top and
 * bottom. So every direction counts once, as the shift-invariant model assumes. */
#include "matgen/angles.h"
#include "solvers/fourier/wedges.h"

#include <string.h>

#define FAINT 1e-6F /* the weight of a ray just off the detector, which only fills gaps */

typedef struct helix {
    tq_wedges wedges;
    tq_range range;
    double reach; /* along z, of a source position */
    int64_t first;
    /* Of each bin: from the source to the ray's middle; and rows per unit of z, times distance. */
    float *halfway, *scale;
} helix;

/* fmaxf() and fminf() mind NaN, and so do not vectorise. */
static inline float larger(float a, float b) {
    return a > b ? a : b;
}

static inline float smaller(float a, float b) {
    return a < b ? a : b;
}

static double position_of(const helix *h, int64_t slice) {
    return tq_slice_position(h->wedges.g, h->range.first + slice * tq_max(1, h->range.step));
}

static void wedges_for(const helix *h, int64_t first, int64_t count, int64_t *from, int64_t *to) {
    tq_wedges_between(&h->wedges, position_of(h, first) - h->reach,
                      position_of(h, first + count - 1) + h->reach, from, to);
}

static tq_status load(tq_parallel_views *b, int64_t first, int count) {
    helix *h = b->self;
    int64_t from, to;
    h->first = first;
    wedges_for(h, first, count, &from, &to);
    return tq_wedges_make(&h->wedges, from, to);
}

/* The row that each bin's ray meets on one node, and the ray's weight. */
TQ_SPECIALISED void aim(const tq_parallel_views *b, tq_wedge wedge, float z, float along,
                        float per_bin, float *restrict rows, float *restrict weights) {
    const helix *h = b->self;
    const tq_geometry *g = h->wedges.g;
    const float *halfway = h->halfway, *scale = h->scale;
    float center = (float)g->helix.center_row, last = (float)(g->helix.rows - 1);
    float per_row = 2 / (last + 1), per_reach = (float)(1 / h->reach);
    float nearest = (float)(g->source_to_axis - tq_image_reach(b->image));
    int bins = (int)b->bins;
#pragma omp simd
    for (int k = 0; k < bins; k++) {
        float dz = z - wedge.source[k], distance = halfway[k] + along + (float)k * per_bin;
        float row = center + dz * scale[k] / larger(distance, nearest);
        float off_middle = (row - last / 2) * per_row,
              inside = larger(0, 1 - off_middle * off_middle);
        weights[k] =
            wedge.trust[k] * (inside * inside + FAINT * larger(0, 1 - fabsf(dz) * per_reach));
        rows[k] = smaller(larger(row, 0), last);
    }
}

/* Adds one wedge to the sums, which are [node][bin] in the wedge's own direction. Neighbouring bins
 * meet nearly the same row, so a run of them interpolates from two or three rows without gathering.
 */
TQ_VECTORISED static void add_wedge(const tq_parallel_views *b, tq_wedge wedge, float z,
                                    tq_nodes nodes, float *restrict sum, float *restrict weight,
                                    float *restrict work) {
    int64_t bins = b->bins;
    for (int m = 0; m < b->nodes; m++, sum += bins, weight += bins) {
        aim(b, wedge, z, nodes.first + (float)m * nodes.per_node, nodes.per_bin, work, work + bins);
        for (int64_t k = 0; k < bins; k += TQ_BIN_RUN) {
            const float *row = work + k, *w = row + bins;
            int low = (int)smaller(row[0], row[TQ_BIN_RUN - 1]);
            int high = (int)ceilf(larger(row[0], row[TQ_BIN_RUN - 1]));
            for (int r = low; r <= high; r++)
#pragma omp simd
                for (int l = 0; l < TQ_BIN_RUN; l++) {
                    float share = w[l] * larger(0, 1 - fabsf(row[l] - (float)r));
                    sum[k + l] += share * wedge.value[r * bins + k + l];
                    weight[k + l] += share;
                }
        }
    }
}

static void tabulate(const tq_parallel_views *b, int64_t view, int slice, tq_nodes nodes,
                     float *table, void *workspace) {
    const helix *h = b->self;
    const tq_geometry *g = h->wedges.g;
    int64_t size = b->nodes * b->bins, from, to;
    float *sum = workspace, *weight = sum + 2 * size, *work = weight + 2 * size,
          last = (float)(b->bins - 1);
    /* Half a turn on, a wedge has the same rays with its bins and their sense reversed. */
    const tq_nodes ways[] = {nodes,
                             {-nodes.first - last * nodes.per_bin, -nodes.per_node, nodes.per_bin}};
    int64_t own = tq_wedge_sense(g) * view;
    float z = (float)(position_of(h, h->first + slice) - g->helix.position[0]);
    memset(sum, 0, (size_t)(4 * size) * sizeof *sum);
    wedges_for(h, h->first + slice, 1, &from, &to);
    for (int64_t half = tq_ceil_div(from - own, b->views); own + half * b->views < to; half++)
        add_wedge(b, tq_wedge_at(&h->wedges, own + half * b->views, work + 2 * b->bins), z,
                  ways[half & 1], sum + (half & 1) * size, weight + (half & 1) * size, work);
    for (int64_t m = 0; m < b->nodes; m++)
        for (int64_t k = m * b->bins, other = size + k + b->bins - 1; k < (m + 1) * b->bins;
             k++, other--)
            table[k] = (float)b->weight[view] * (sum[k] + sum[other]) /
                       (weight[k] + weight[other] + FLT_MIN);
}

static void close_helix(tq_parallel_views *b) {
    helix *h = b->self;
    tq_wedges_close(&h->wedges);
    tq_free(tq_runtime_call(b->runtime), h->halfway);
    tq_free(tq_runtime_call(b->runtime), h);
}

static void measure_rays(const tq_parallel_views *b, const tq_geometry *g, helix *h) {
    h->scale = h->halfway + b->bins;
    for (int64_t k = 0; k < b->bins; k++) {
        double cosine = sqrt(fmax(0.01, 1 - pow(tq_bin_position(b, k) / g->source_to_axis, 2)));
        h->halfway[k] = (float)(g->source_to_axis * cosine);
        h->scale[k] = (float)(g->source_to_detector / g->helix.row_spacing /
                              (g->detector_shape == TQ_CURVED ? 1 : cosine));
    }
}

tq_status tq_views_of_helix(tq_parallel_views *b, const tq_geometry *g, const tq_cone_port *scan,
                            tq_range range, int64_t later) {
    static const tq_view_source source = {load, tabulate, close_helix};
    tq_call *call = tq_runtime_call(b->runtime);
    helix *h = b->self = tq_alloc(call, 1, sizeof *h);
    if (!h)
        return call->status;
    double depth = tq_image_reach(b->image) / g->source_to_axis;
    b->source = &source;
    *h = (helix){{b, g, .scan = scan}, range, .reach = tq_view_reach(g) * (1 + depth)};
    if (tq_views_open(b, g, (int64_t)round(tq_views_per_turn(g) / 2)) ||
        !(h->halfway = tq_alloc(call, 2 * b->bins, sizeof *h->halfway)))
        return call->status;
    measure_rays(b, g, h);
    /* From node to node, the outermost rays move by about one row. */
    b->nodes = (int)tq_clamp(3 + (int64_t)((double)g->helix.rows * depth), 2, b->image->size);
    b->workspace =
        (4 * b->nodes + 2) * b->bins * (int64_t)sizeof(float) + 2 * tq_wedge_bytes(&h->wedges);
    for (int64_t s = 0, slices = tq_range_count(range, g->helix.slices), from, to; s < slices;
         s++) {
        wedges_for(h, s, tq_min(b->batch, slices - s), &from, &to);
        h->wedges.capacity = tq_max(h->wedges.capacity, to - from);
    }
    return tq_wedges_open(&h->wedges,
                          later + tq_runtime_threads(b->runtime) * tq_views_workspace(b));
}
