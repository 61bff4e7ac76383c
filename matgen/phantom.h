/* Phantoms made of ellipsoids, their closed-form projections, and counting noise. */
#ifndef TQ_MATGEN_PHANTOM_H
#define TQ_MATGEN_PHANTOM_H

#include "base/matrix.h"
#include "matgen/geometry.h"

enum { TQ_MOST_ELLIPSOIDS = 10 };

/* Lengths are in half-widths of the image. The turn is about z. */
typedef struct tq_ellipsoid {
    double value, a, b, c, x, y, z, degrees;
} tq_ellipsoid;

typedef struct tq_phantom {
    int count;
    tq_ellipsoid part[TQ_MOST_ELLIPSOIDS];
} tq_phantom;

tq_status tq_phantom_named(tq_call *call, const char *name, tq_phantom *phantom);

/* Slice k of `slices` evenly spaced through the phantom. The other functions ignore z, so without
 * this they give the 2-D phantom. */
tq_phantom tq_phantom_slice(const tq_phantom *phantom, int64_t k, int64_t slices);
tq_phantom tq_phantom_at(const tq_phantom *phantom, double z);

/* Samples at the pixel centres. */
void tq_phantom_draw(const tq_phantom *phantom, int64_t size, double *image);

double tq_phantom_integral(const tq_phantom *phantom, const tq_geometry *geometry, int64_t ray);

/* The line integrals of the 3-D phantom in one view of a helical or cone scan, as doubles
 * [row][detector]. */
void tq_phantom_project_cone(const tq_phantom *phantom, const tq_geometry *geometry, int64_t view,
                             tq_matrix values);

/* Replaces line integrals p by -log(N / photons), with N Poisson of mean photons exp(-p).
 * Returns the number of rays that counted nothing; they are given half a photon. */
int64_t tq_add_photon_noise(double *integral, int64_t count, double photons, uint64_t seed);

#endif
