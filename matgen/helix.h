/* The helical geometry: where the source is, which slices it covers, and the fan scan of a slice.
 * docs/helical.md gives the conventions. */
#ifndef TQ_MATGEN_HELIX_H
#define TQ_MATGEN_HELIX_H

#include "matgen/geometry.h"

/* Settles a helical description. Its angles then rise or fall without wrapping. */
tq_status tq_helix_complete(tq_call *call, const tq_geometry *described, const tq_scan_facts *scan,
                            const tq_scan_options *options, tq_geometry *geometry);

/* The description of the fan scan that each slice is rebinned to. Its views start at 0 degrees and
 * are a multiple of four, so that all scans of one scanner share one symmetric factor. */
tq_geometry tq_helix_fan(const tq_geometry *described, const tq_geometry *complete);

double tq_views_per_turn(const tq_geometry *g);

/* The detector's height as seen at the axis, and the table feed over that. */
double tq_collimation(const tq_geometry *g);
double tq_pitch(const tq_geometry *g);

/* In radians, between the outermost row and the plane of rotation. */
double tq_cone_angle(const tq_geometry *g);

/* How far from the source, along the axis, a view counts for a slice: as far as it sees, and at
 * least as far as the table moves in half a turn. */
double tq_view_reach(const tq_geometry *g);

static inline double tq_slice_position(const tq_geometry *g, int64_t slice) {
    return g->helix.first_slice + (double)slice * g->helix.slice_spacing;
}

/* From the source to a detector column, in the plane of rotation. */
double tq_detector_distance(const tq_geometry *g, double bin);

/* A fractional index into a list that rises or falls, and back. Both stop at the list's ends. */
double tq_index_in(const double *list, int64_t count, double value);
double tq_value_at(const double *list, int64_t count, double index);

/* The range of angles over which the source is between two positions. */
void tq_angles_between(const tq_geometry *g, double z_low, double z_high, double *low,
                       double *high);

/* A helical scan's line integrals, each scaled to its length in the plane of rotation. `read` fills
 * [row][view][detector] for at most TQ_VIEWS_AT_ONCE views. */
enum { TQ_VIEWS_AT_ONCE = 8 };
typedef struct tq_cone_port {
    void *self;
    tq_status (*read)(void *self, int64_t view, int64_t views, int64_t row, int64_t rows,
                      double *values);
} tq_cone_port;

#endif
