#include "matgen/phantom.h"

#include "base/math/random.h"
#include "base/math/space.h"
#include "matgen/angles.h"
#include "matgen/helix.h"
#include "matgen/poses.h"

#include <string.h>

/* Shepp and Logan's head, with Toft's higher contrasts. */
static const tq_phantom shepp_logan = {10,
                                       {{1.0, 0.69, 0.92, 0.81, 0, 0, 0, 0},
                                        {-0.8, 0.6624, 0.874, 0.78, 0, -0.0184, 0, 0},
                                        {-0.2, 0.11, 0.31, 0.22, 0.22, 0, 0, -18},
                                        {-0.2, 0.16, 0.41, 0.28, -0.22, 0, 0, 18},
                                        {0.1, 0.21, 0.25, 0.41, 0, 0.35, -0.15, 0},
                                        {0.1, 0.046, 0.046, 0.05, 0, 0.1, 0.25, 0},
                                        {0.1, 0.046, 0.046, 0.05, 0, -0.1, 0.25, 0},
                                        {0.1, 0.046, 0.023, 0.05, -0.08, -0.605, 0, 0},
                                        {0.1, 0.023, 0.023, 0.02, 0, -0.606, 0, 0},
                                        {0.1, 0.023, 0.046, 0.02, 0.06, -0.605, 0, 0}}};

static const tq_phantom disc = {1, {{1.0, 0.8, 0.8, 0.8, 0, 0, 0, 0}}};

tq_status tq_phantom_named(tq_call *call, const char *name, tq_phantom *phantom) {
    if (strcasecmp(name, "shepp-logan") == 0)
        *phantom = shepp_logan;
    else if (strcasecmp(name, "disc") == 0)
        *phantom = disc;
    else
        return tq_fail(call, TQ_ERR_USAGE, "unknown phantom '%s'; choose shepp-logan or disc",
                       name);
    return TQ_OK;
}

tq_phantom tq_phantom_slice(const tq_phantom *phantom, int64_t k, int64_t slices) {
    const double reach = 0.7; /* every slice is inside the head */
    return tq_phantom_at(phantom, reach * (double)(2 * k + 1 - slices) / (double)slices);
}

tq_phantom tq_phantom_at(const tq_phantom *phantom, double z) {
    tq_phantom slice = {0};
    for (int e = 0; e < phantom->count; e++) {
        tq_ellipsoid part = phantom->part[e];
        double left = 1 - pow((z - part.z) / part.c, 2);
        if (left <= 0)
            continue;
        part.a *= sqrt(left);
        part.b *= sqrt(left);
        slice.part[slice.count++] = part;
    }
    return slice;
}

void tq_phantom_draw(const tq_phantom *phantom, int64_t size, double *image) {
    memset(image, 0, (size_t)(size * size) * sizeof *image);
    for (const tq_ellipsoid *e = phantom->part; e < phantom->part + phantom->count; e++) {
        double s, c, reach = fmax(e->a, e->b);
        tq_sincos_degrees(e->degrees, &s, &c);
        for (int64_t i = 0; i < size; i++) {
            double y = (double)(size - 1 - 2 * i) / (double)size - e->y;
            for (int64_t j = 0; fabs(y) <= reach && j < size; j++) {
                double x = (double)(2 * j + 1 - size) / (double)size - e->x;
                double u = (c * x + s * y) / e->a, v = (c * y - s * x) / e->b;
                double *pixel = &image[i * size + j];
                if (u * u + v * v <= 1) /* 1 - 0.8 - 0.2 should be 0, not a little below */
                    *pixel = fabs(*pixel + e->value) < 1e-12 ? 0 : *pixel + e->value;
            }
        }
    }
}

/* A line at distance t from an ellipse's centre has a chord of 2ab sqrt(r^2 - t^2) / r^2, where r
 * is the ellipse's half-width along the line's normal. */
double tq_phantom_integral(const tq_phantom *phantom, const tq_geometry *g, int64_t ray) {
    tq_line line = tq_ray_line(g, ray / g->detectors, (double)(ray % g->detectors));
    double half_width = 0.5 * (double)g->size * g->pixel_size, sum = 0;
    for (const tq_ellipsoid *e = phantom->part; e < phantom->part + phantom->count; e++) {
        double s, c;
        tq_sincos_degrees(e->degrees, &s, &c);
        double u = e->a * (c * line.nx + s * line.ny), v = e->b * (c * line.ny - s * line.nx);
        double r2 = u * u + v * v, t = line.s / half_width - e->x * line.nx - e->y * line.ny;
        sum += e->value * 2 * e->a * e->b * sqrt(fmax(0, r2 - t * t)) / r2;
    }
    return sum * half_width;
}

/* Where the ellipsoid is the unit ball, the line p + t d meets it over a range of t of length
 * 2 sqrt((p.d)^2 - |d|^2 (|p|^2 - 1)) / |d|^2. Along a detector column only d's z changes. The
 * first of the rows is `height` rows above the source. */
static void project_column(const tq_phantom *phantom, const tq_geometry *g, int64_t view,
                           double bin, double height, tq_matrix column) {
    double half_width = 0.5 * (double)g->size * g->pixel_size, *values = column.data;
    double source = g->helix.position ? g->helix.position[view] : 0;
    tq_line line = tq_ray_line(g, view, bin);
    double rise = g->helix.row_spacing / tq_detector_distance(g, bin); /* for each row */
    double halfway = g->source_to_axis * cos(tq_fan_angle(g, bin));
    tq_matrix_zero(column);
    for (const tq_ellipsoid *e = phantom->part; e < phantom->part + phantom->count; e++) {
        double s, c, x = line.s * line.nx / half_width - e->x,
                     y = line.s * line.ny / half_width - e->y;
        tq_sincos_degrees(e->degrees, &s, &c);
        double pu = (c * x + s * y) / e->a, pv = (c * y - s * x) / e->b;
        double du = (s * line.nx - c * line.ny) / e->a, dv = (c * line.nx + s * line.ny) / e->b;
        for (int64_t r = 0; r < column.rows && pow(pu * dv - pv * du, 2) < du * du + dv * dv; r++) {
            double slope = ((double)r + height) * rise, dw = slope / e->c;
            double pw = ((source + slope * halfway) / half_width - e->z) / e->c;
            double dd = du * du + dv * dv + dw * dw, pd = pu * du + pv * dv + pw * dw;
            double square = pd * pd - dd * (pu * pu + pv * pv + pw * pw - 1);
            if (square > 0)
                values[r * column.row_step] +=
                    e->value * 2 * half_width * sqrt(square * (1 + slope * slope)) / dd;
        }
    }
}

/* The same for any ray. */
static double integrate_ray(const tq_phantom *phantom, double half_width, const double point[3],
                            const double direction[3]) {
    double sum = 0;
    for (const tq_ellipsoid *e = phantom->part; e < phantom->part + phantom->count; e++) {
        double s, c, x = point[0] / half_width - e->x, y = point[1] / half_width - e->y, moment[3];
        tq_sincos_degrees(e->degrees, &s, &c);
        const double p[] = {(c * x + s * y) / e->a, (c * y - s * x) / e->b,
                            (point[2] / half_width - e->z) / e->c};
        const double d[] = {(c * direction[0] + s * direction[1]) / e->a,
                            (c * direction[1] - s * direction[0]) / e->b, direction[2] / e->c};
        tq_cross(p, d, moment);
        sum +=
            e->value * 2 * sqrt(fmax(0, tq_dot3(d, d) - tq_dot3(moment, moment))) / tq_dot3(d, d);
    }
    return sum * half_width * tq_length(direction);
}

static void project_pose(const tq_phantom *phantom, const tq_geometry *g, int64_t view,
                         tq_matrix values) {
    const tq_helix *h = &g->helix;
    tq_pose pose = tq_pose_of(g, view);
    double sine, cosine, direction[3], end[3];
    tq_sincos_degrees(h->tilt, &sine, &cosine);
    for (int64_t r = 0; r < h->rows; r++)
        for (int64_t d = 0; d < g->detectors; d++) {
            double across = (double)d - g->center, up = (double)r - h->center_row;
            tq_ray_of_pose(g, &pose, g->center + across * cosine - up * sine,
                           h->center_row + up * cosine + across * sine, direction, end);
            tq_set(values, r, d,
                   integrate_ray(phantom, 0.5 * (double)g->size * g->pixel_size, end, direction));
        }
}

void tq_phantom_project_cone(const tq_phantom *phantom, const tq_geometry *g, int64_t view,
                             tq_matrix values) {
    bool is_upright = g->beam == TQ_HELICAL || (tq_is_plain_cone(g) && g->helix.tilt == 0);
    for (int64_t d = 0; is_upright && d < g->detectors; d++)
        project_column(phantom, g, view, (double)d, -g->helix.center_row, tq_cols(values, d, 1));
    if (!is_upright)
        project_pose(phantom, g, view, values);
}

/* Small means multiply uniforms; large ones use Hoermann's transformed rejection (PTRS, 1993). */
static double poisson(double mean, uint64_t *state) {
    if (mean < 10) {
        int count = 0;
        for (double left = exp(mean) * tq_random_uniform(state); left > 1; count++)
            left *= tq_random_uniform(state);
        return count;
    }
    double b = 0.931 + 2.53 * sqrt(mean), a = 0.02483 * b - 0.059;
    for (;;) {
        double u = tq_random_uniform(state) - 0.5, v = tq_random_uniform(state);
        double margin = 0.5 - fabs(u), k = floor((2 * a / margin + b) * u + mean + 0.43);
        if (margin >= 0.07 && v <= 0.9277 - 3.6224 / (b - 2))
            return k;
        int sign;
        double hat = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (margin * margin) + b);
        if (k >= 0 && log(hat) <= k * log(mean) - mean - lgamma_r(k + 1, &sign))
            return k;
    }
}

int64_t tq_add_photon_noise(double *integral, int64_t count, double photons, uint64_t seed) {
    uint64_t state = tq_random_bits(&seed);
    int64_t starved = 0;
    for (int64_t k = 0; k < count; k++) {
        double counted = poisson(fmin(photons * exp(-integral[k]), 1e13), &state);
        starved += counted == 0;
        integral[k] = log(photons / fmax(counted, 0.5));
    }
    return starved;
}
