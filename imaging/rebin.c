/* A ray stands for the line of a slice that it crosses halfway through the field of view. Each turn
 * that sees the slice gives one. They are averaged with a weight that falls towards the detector's
 * top and bottom, so that the rays that rise and those that fall cancel each other's error. */
#include "imaging/rebin.h"

#include "matgen/angles.h"

#include <string.h>

#define FAINT 1e-6 /* the weight of a ray just off the detector, which only fills gaps */
#define WEAK 0.3   /* a view with less weight than this borrows from the opposite rays */

typedef struct rebinning {
    const tq_geometry *g;
    const tq_cone_port *scan;
    double reach;       /* along z, of a view */
    double *rows_per_z; /* of each detector */
    double *data;       /* the rows that one view needs */
    double widest;      /* the largest of rows_per_z */
} rebinning;

static double row_at(const rebinning *r, double rows_per_z, double dz) {
    return fmax(0, fmin((double)(r->g->helix.rows - 1), r->g->helix.center_row + rows_per_z * dz));
}

static double weight_at(const rebinning *r, double dz) {
    const tq_helix *h = &r->g->helix;
    double off_middle =
        2 * dz / tq_collimation(r->g) + (2 * h->center_row + 1) / (double)h->rows - 1;
    return fmax(0, 1 - fabs(off_middle)) + FAINT;
}

/* Adds the helix's view at this angle to one view of each slice that it reaches. */
static void add_view(const rebinning *r, double degrees, const double *z, int64_t count,
                     int64_t views, double *sum, double *weight) {
    const tq_geometry *g = r->g;
    double at = tq_index_in(g->angle, g->views, degrees);
    double source = tq_value_at(g->helix.position, g->views, at);
    int64_t first = 0, end = count, n = g->detectors, view = tq_min((int64_t)at, g->views - 2);
    while (first < end && z[first] < source - r->reach)
        first++;
    while (first < end && z[end - 1] > source + r->reach)
        end--;
    if (first == end)
        return;
    double below = z[first] - source, above = z[end - 1] - source, later = at - (double)view;
    double narrowest = (double)g->helix.rows / tq_collimation(g);
    int64_t row = (int64_t)row_at(r, below < 0 ? r->widest : 0.999 * narrowest, below);
    int64_t last = (int64_t)ceil(row_at(r, above > 0 ? r->widest : 0.999 * narrowest, above));
    if (r->scan->read(r->scan->self, view, 2, row, last + 1 - row, r->data))
        return;
    for (int64_t k = 0; k <= last - row; k++)
        for (double *early = r->data + 2 * k * n, *p = early; p < early + n; p++)
            *p += later * (p[n] - *p);
    for (int64_t s = first; s < end; s++) {
        double dz = z[s] - source, w = weight_at(r, dz), *line = sum + s * views * n;
        weight[s * views] += w;
        for (int64_t d = 0; d < n; d++) {
            double height = row_at(r, r->rows_per_z[d], dz);
            int64_t lower = (int64_t)height;
            const double *p = r->data + 2 * (lower - row) * n + d;
            line[d] += w * (*p + (height - (double)lower) * (p[lower < last ? 2 * n : 0] - *p));
        }
    }
}

/* The ray at (a, gamma) is measured again, backwards, at (a + 180 - 2 gamma, -gamma). NaN if that
 * one misses the detector. */
static double opposite(const tq_geometry *g, int64_t views, const double *sinogram,
                       const double *weight, int64_t view, int64_t d, double *its_weight) {
    int64_t n = g->detectors;
    double bin = 2 * g->center - (double)d;
    double at = (double)view + (0.5 - tq_fan_angle(g, (double)d) / M_PI) * (double)views;
    int64_t early = (int64_t)at % views, late = (early + 1) % views;
    double later = at - floor(at);
    if (bin < 0 || bin > (double)(n - 1) || n < 2)
        return NAN;
    if (weight)
        *its_weight = (1 - later) * weight[early] + later * weight[late];
    return (1 - later) * tq_value_at(sinogram + early * n, n, bin) +
           later * tq_value_at(sinogram + late * n, n, bin);
}

/* Above a pitch of about 1, some views pass a slice by. `sums` is a copy of the sinogram. */
static void normalise(const tq_geometry *g, int64_t views, const double *sums, const double *weight,
                      double *sinogram) {
    for (int64_t v = 0; v < views; v++)
        for (int64_t d = 0; d < g->detectors; d++) {
            double share = 1 - weight[v] / WEAK, other_weight = 0;
            double other = share > 0 ? opposite(g, views, sums, weight, v, d, &other_weight) : NAN;
            double *p = sinogram + v * g->detectors + d;
            *p = isnan(other) ? *p / weight[v]
                              : (*p + share * other) / (weight[v] + share * other_weight);
        }
}

static void add_turns(const rebinning *r, const double *z, int64_t count, int64_t views,
                      double *sinograms, double *weight) {
    double low, high, step = 360 / (double)views;
    tq_angles_between(r->g, z[0] - r->reach, z[count - 1] + r->reach, &low, &high);
    for (int64_t j = (int64_t)ceil(low / step - 1e-6); (double)j <= high / step + 1e-6; j++) {
        int64_t v = (j % views + views) % views;
        add_view(r, (double)j * step, z, count, views, sinograms + v * r->g->detectors, weight + v);
    }
}

int64_t tq_rebin_work(const tq_geometry *g, int64_t count, int64_t views) {
    return count * views + (1 + tq_max(2 * g->helix.rows, views)) * g->detectors;
}

void tq_rebin_to_fans(const tq_geometry *g, const tq_cone_port *scan, const double *z,
                      int64_t count, int64_t views, double *work, double *sinograms) {
    int64_t n = g->detectors, rays = views * n;
    double *weight = memset(work, 0, (size_t)(count * views) * sizeof *work);
    rebinning r = {g, scan, tq_view_reach(g), weight + count * views,
                   .data = weight + count * views + n};
    for (int64_t d = 0; d < n; d++) {
        double halfway = g->source_to_axis * cos(tq_fan_angle(g, (double)d));
        r.rows_per_z[d] = tq_detector_distance(g, (double)d) / halfway / g->helix.row_spacing;
        r.widest = fmax(r.widest, r.rows_per_z[d]);
    }
    memset(sinograms, 0, (size_t)(count * rays) * sizeof *sinograms);
    add_turns(&r, z, count, views, sinograms, weight);
    for (int64_t s = 0; s < count; s++) {
        memcpy(r.data, sinograms + s * rays, (size_t)rays * sizeof *sinograms);
        normalise(g, views, r.data, weight + s * views, sinograms + s * rays);
    }
}

double tq_opposite_mismatch(const tq_geometry *g, int64_t views, const double *sinogram) {
    double difference = 0, size = 0;
    for (int64_t ray = 0; ray < views * g->detectors; ray += 7) {
        double other =
            opposite(g, views, sinogram, NULL, ray / g->detectors, ray % g->detectors, NULL);
        difference += isnan(other) ? 0 : pow(sinogram[ray] - other, 2);
        size += pow(sinogram[ray], 2);
    }
    return size > 0 ? sqrt(difference / size) : 0;
}
