/* The turns and mirrors that map a scan's rays onto each other.
 *
 * Views that measure the same rays are merged first: the one that leads them takes their mean,
 * weighted by the root of their number, which leaves the least-squares problem as it was. A last
 * view that repeats the first (0 and 360 degrees) counts as half a view, and so does the first. */
#ifndef TQ_MATGEN_SYMMETRY_H
#define TQ_MATGEN_SYMMETRY_H

#include "matgen/geometry.h"
#include "matgen/group.h"

/* A view, and whether its detector runs the other way. */
typedef struct tq_view_link {
    int32_t view;
    bool reversed;
} tq_view_link;

typedef struct tq_view_class {
    tq_view_link lead;
    double share;                    /* of this view */
    double so_far;                   /* the shares under its lead, up to and with this one */
    double members;                  /* of a lead: the sum of the shares that it stands for */
    tq_view_link image[TQ_ELEMENTS]; /* of a lead: the lead that each element takes it to */
} tq_view_class;

typedef struct tq_symmetry {
    unsigned group;
    int64_t views, detectors;
    bool merges; /* some view is led by another */
    tq_view_class *view;
} tq_symmetry;

/* Finds the largest group inside `allowed`. */
tq_status tq_symmetry_find(tq_call *call, const tq_geometry *geometry, unsigned allowed,
                           tq_symmetry *symmetry);
void tq_symmetry_free(tq_call *call, tq_symmetry *symmetry);

/* Removes the rounding from angles that are symmetric within TQ_ANGLE_TOLERANCE. */
tq_status tq_snap_to_symmetry(tq_call *call, tq_geometry *geometry);

/* Notes a small change to the scan that would make it far cheaper to factor, if there is one. */
void tq_suggest_symmetry(tq_call *call, const tq_geometry *geometry, unsigned group);

int64_t tq_ray_image(const tq_symmetry *symmetry, int g, int64_t ray);

/* The elements that leave a ray in place if it stands for its orbit; otherwise 0. */
unsigned tq_ray_stabiliser(const tq_symmetry *symmetry, int64_t ray);

/* Merges one sinogram in place. Returns the squared norm that no image can fit: the scatter of the
 * merged views about their means. */
double tq_merge_views(const tq_symmetry *symmetry, double *sinogram);

/* The transpose of merging. */
void tq_spread_views(const tq_symmetry *symmetry, double *sinogram);

#endif
