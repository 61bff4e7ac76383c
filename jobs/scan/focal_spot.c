#include "jobs/scan/focal_spot.h"

#include "matgen/helix.h"

#include <math.h>

/* Catmull and Rom's cubic, which blurs less than a straight line. The ends repeat. */
static double between(const double *values, int64_t count, double index) {
    double at = fmax(0, fmin(index, (double)(count - 1))), t = at - floor(at), v[4];
    for (int k = 0; k < 4; k++)
        v[k] = values[tq_clamp((int64_t)at + k - 1, 0, count - 1)];
    double cubic = 3 * (v[1] - v[2]) + v[3] - v[0], square = 2 * v[0] - 5 * v[1] + 4 * v[2] - v[3];
    return v[1] + t / 2 * (v[2] - v[0] + t * (square + t * cubic));
}

/* How far a ray moves on the detector when its source moves by 1, if it pivots beside the axis. */
static double lever_at(const tq_geometry *g, int64_t d) {
    return 1 - tq_detector_distance(g, (double)d) /
                   (g->source_to_axis * cos(tq_fan_angle(g, (double)d)));
}

void tq_undo_focal_spot(const tq_geometry *g, tq_spot spot, double *view, int64_t step,
                        double *work) {
    int64_t n = g->detectors, rows = g->helix.rows;
    for (int64_t d = 0; d < n; d++) {
        double fan = tq_fan_angle(g, (double)d);
        double across = spot.along * cos(fan) + spot.outwards * sin(fan);
        double width = g->spacing * (g->detector_shape == TQ_FLAT ? cos(fan) : 1);
        double column = (double)d + lever_at(g, d) * across / width;
        for (int64_t r = 0; r < rows; r++)
            work[d * rows + r] = between(view + r * step, n, column);
    }
    for (int64_t d = 0; d < n; d++) {
        double fan = tq_fan_angle(g, (double)d), far = tq_detector_distance(g, (double)d);
        double lever = lever_at(g, d), backwards = spot.outwards * cos(fan) - spot.along * sin(fan);
        for (int64_t r = 0; r < rows; r++) {
            double rise = ((double)r - g->helix.center_row) / far; /* in rows, per length */
            double row = (double)r + lever * (spot.up / g->helix.row_spacing + backwards * rise);
            view[r * step + d] = between(work + d * rows, rows, row);
        }
    }
}
