/* A helical scan regrouped into wedges: views whose rays are parallel when seen along the axis.
 * Each bin of a wedge comes from a source position of its own. The wedges that the slices in hand
 * need stay in a ring, in memory if there is room and in a scratch file otherwise. */
#ifndef TQ_SOLVERS_FOURIER_WEDGES_H
#define TQ_SOLVERS_FOURIER_WEDGES_H

#include "solvers/fourier/parallel_views.h"

/* Wedge j has the angle sense * j * 180 / beams->views, so that j rises with z. */
int tq_wedge_sense(const tq_geometry *helical);

typedef struct tq_wedges {
    const tq_parallel_views *parallel;
    const tq_geometry *g;
    const tq_cone_port *scan;

    int64_t capacity, made; /* the ring holds the wedges before `made` */
    float *ring;            /* NULL if it is in the file */
    int fd;

    int64_t view_capacity; /* a second ring, of the scan's views as [detector][row] */
    int64_t *view_held;
    float *view;
    double *incoming;
} tq_wedges;

/* A wedge's three arrays, which lie one after the other. */
typedef struct tq_wedge {
    const float *source; /* of each bin: its z, from that of the scan's first view */
    const float *trust;  /* of each bin: 1, falling to 0 at the scan's ends and off the detector */
    const float *value;  /* [row][bin] */
} tq_wedge;

int64_t tq_wedge_bytes(const tq_wedges *wedges);

/* Takes the fields up to `capacity`. On failure too, close. */
tq_status tq_wedges_open(tq_wedges *wedges, int64_t later);
void tq_wedges_close(tq_wedges *wedges);

/* The wedges that have a source between two positions. Valid before opening too. */
void tq_wedges_between(const tq_wedges *wedges, double z_low, double z_high, int64_t *first,
                       int64_t *end);

/* Brings in wedges [first, end), with room for two on each worker. Neither bound may fall from one
 * call to the next. */
tq_status tq_wedges_make(tq_wedges *wedges, int64_t first, int64_t end);

/* For workers. `buffer` has room for one wedge. */
tq_wedge tq_wedge_at(const tq_wedges *wedges, int64_t j, float *buffer);

#endif
