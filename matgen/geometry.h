/* The scanner, its views and the image grid. docs/geometry.md gives the conventions. */
#ifndef TQ_MATGEN_GEOMETRY_H
#define TQ_MATGEN_GEOMETRY_H

#include "base/call.h"
#include "base/claims.h"

/* Rays and pixels are indexed by 32 bits with a few to spare. */
enum {
    TQ_MOST_RAYS = 1 << 29,
    TQ_MOST_VIEWS = 100000,
    TQ_LARGEST_IMAGE = 8192,
    TQ_MOST_ROWS = 4096,
    TQ_MOST_CONE_ROWS = 16384
};

enum { TQ_PARALLEL, TQ_FAN, TQ_HELICAL, TQ_CONE };
enum { TQ_FLAT, TQ_CURVED };
enum { TQ_DISC, TQ_SQUARE };
enum { TQ_JOSEPH, TQ_SIDDON, TQ_STRIP };

/* The words for these in a geometry file; each list ends with NULL. */
extern const char *const tq_beam_names[], *const tq_shape_names[], *const tq_support_names[],
                                                                       *const tq_projector_names[];

/* The third dimension: what a helical beam adds, and a volume's scan the rows and slices of.
 * Positions are those of the source along the axis, z. */
typedef struct tq_helix {
    int64_t rows, slices;
    double row_spacing, center_row, feed, first_position, slice_spacing, first_slice;
    double *position; /* at each view; from malloc() */
    double half_feed; /* the most that it moves in half a turn */
    double tilt;      /* of a cone's axis on the detector, in degrees */
    double lean;      /* by which the beam rises out of the plane of rotation, in degrees */
    bool is_posed;    /* each view has a pose, and the other keys only sum those up */
} tq_helix;

/* Where a view's source and detector are. */
typedef struct tq_pose {
    double source[3];  /* for a parallel beam, the direction of its rays */
    double corner[3];  /* the middle of the first pixel of the first row */
    double u[3], v[3]; /* the steps to the next column and to the next row */
    int64_t line;      /* in its file, or else its place in the list, from 1 */
} tq_pose;

/* Some columns and rows of an image. An end of 0 stands for all of them. */
typedef struct tq_region {
    tq_range columns, rows;
} tq_region;

/* As read from a file, a count of 0 or a NaN is still open; tq_geometry_complete() settles them. */
struct tq_geometry {
    char name[256];       /* for messages */
    tq_file_id source[2]; /* the file that it was read from, and its list of angles */
    int beam, detector_shape, support, projector;
    bool needs_whole_turn; /* although its beam is parallel */
    bool names_projector;  /* which asks for the pixel model */
    int64_t detectors, views, size;
    double spacing, center, source_to_axis, source_to_detector, pixel_size;
    double first, arc, step; /* degrees; how `angle` is made if it is NULL */
    double *angle;           /* degrees; from malloc() */
    tq_pose *pose;           /* for each view, or NULL; from malloc() */
    char pose_list[256];     /* its name, for messages */
    tq_region region;        /* that is kept of the image */
    tq_helix helix;
};

/* What a scan knows about itself. */
typedef struct tq_scan_facts {
    const char *name;
    int64_t views, detectors;
    const double *angle;                                /* may be NULL */
    double spacing, source_to_axis, source_to_detector; /* 0 if unknown */
} tq_scan_facts;

/* Parallel beam, with everything open; and the same with what a scan says of its scanner. */
tq_geometry tq_geometry_blank(const char *name);
tq_geometry tq_geometry_of_scan(const tq_scan_facts *scan);
void tq_geometry_clear(tq_geometry *geometry);

tq_status tq_geometry_copy(tq_call *call, const tq_geometry *from, tq_geometry *to);

/* Settles what a description leaves open, from a scan (or NULL) and the options. */
tq_status tq_geometry_fill_defaults(tq_call *call, const tq_geometry *described,
                                    const tq_scan_facts *scan, const tq_scan_options *options,
                                    tq_geometry *geometry);
tq_status tq_geometry_check(tq_call *call, const tq_geometry *geometry);

/* The same range without indices that count from the end. */
tq_range tq_range_within(tq_range range, int64_t length);

/* How many of `length` indices a range takes; 0 if it reaches past them. */
int64_t tq_range_count(tq_range range, int64_t length);

/* Whether rays cross from slice to slice, so that the slices must be solved together. */
static inline bool tq_is_volume(const tq_geometry *g) {
    return g->beam == TQ_CONE ||
           (g->beam == TQ_PARALLEL && (g->helix.is_posed || g->helix.lean != 0));
}

/* Whether the source circles in the plane of the middle slice. */
static inline bool tq_is_plain_cone(const tq_geometry *g) {
    return g->beam == TQ_CONE && !g->helix.is_posed && g->helix.lean == 0;
}

static inline int64_t tq_length_of(tq_range range) {
    return tq_ceil_div(range.end - range.first, tq_max(1, range.step));
}

static inline bool tq_asks_for_region(const tq_scan_options *o) {
    return o->region[0].first || o->region[0].end || o->region[1].first || o->region[1].end;
}

/* The geometry's region, with its ends filled in. The second fails unless it is inside the image.
 */
tq_region tq_region_of(const tq_geometry *geometry);
tq_status tq_check_region(tq_call *call, const tq_geometry *geometry);

tq_label tq_region_label(tq_region region); /* as X0:X1,Y0:Y1 */

static inline bool tq_has_region(const tq_geometry *g) {
    tq_region r = tq_region_of(g);
    return tq_length_of(r.columns) != g->size || tq_length_of(r.rows) != g->size;
}

/* For leaving views out. */
static inline void tq_move_view(tq_geometry *g, int64_t from, int64_t to) {
    g->angle[to] = g->angle[from];
    if (g->pose)
        g->pose[to] = g->pose[from];
}

static inline int64_t tq_ray_count(const tq_geometry *g) {
    return g->views * g->detectors;
}

static inline int64_t tq_pixel_count(const tq_geometry *g) {
    return g->size * g->size;
}

static inline bool tq_in_support(const tq_geometry *g, int64_t row, int64_t col) {
    int64_t y = 2 * row + 1 - g->size, x = 2 * col + 1 - g->size;
    return g->support == TQ_SQUARE || x * x + y * y <= g->size * g->size;
}

/* The pixels outside the support at each end of a row. */
int64_t tq_support_margin(const tq_geometry *geometry, int64_t row);

/* From the axis to the farthest edge of the support. */
double tq_image_reach(const tq_geometry *geometry);

/* Whether a description gives an arc, a step or a first angle. Those override a scan's angles. */
bool tq_spells_arc(const tq_geometry *geometry);

bool tq_is_centred(const tq_geometry *geometry);

/* The angle, in radians, between the central ray and the one through this detector position. */
double tq_fan_angle(const tq_geometry *geometry, double bin);

/* The distance between neighbouring rays at the axis. */
static inline double tq_ray_width(const tq_geometry *g) {
    return g->spacing * (g->beam == TQ_PARALLEL ? 1 : g->source_to_axis / g->source_to_detector);
}

/* The same between the rows of a volume's scan. */
static inline double tq_ray_height(const tq_geometry *g) {
    return g->helix.row_spacing * tq_ray_width(g) / g->spacing;
}

/* The diameter of the circle that a centred detector sees from every view. */
double tq_field_of_view(const tq_geometry *geometry);

/* The line x nx + y ny = s, with a unit normal that points along the detector. */
typedef struct tq_line {
    double nx, ny, s;
} tq_line;

tq_line tq_ray_line(const tq_geometry *geometry, int64_t view, double bin);

#endif
