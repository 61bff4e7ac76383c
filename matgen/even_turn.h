/* The evenly spaced directions that a scan's views stand for, and how to get from one to the other.
 *
 * A parallel view counts twice: its right half at its own angle, and its left half, reversed, at
 * the opposite one. Half a turn of views is thus a whole turn of half views. */
#ifndef TQ_MATGEN_EVEN_TURN_H
#define TQ_MATGEN_EVEN_TURN_H

#include "matgen/geometry.h"

#include <math.h>

/* Interpolating more than this share of the data would show in the image. */
#define TQ_MOST_INTERPOLATED 0.05

typedef enum tq_halves { TQ_RIGHT_HALVES = 1, TQ_LEFT_HALVES = 2, TQ_BOTH_HALVES = 3 } tq_halves;

typedef struct tq_even_turn {
    int64_t views;
    double first;         /* degrees; the others rise from it */
    double interpolated;  /* the share of the data that no view is close to */
    bool closed;          /* the views themselves go all the way round */
    double gap_from, gap; /* degrees: the widest gap between the views themselves */
} tq_even_turn;

tq_status tq_find_even_turn(tq_call *call, const tq_geometry *geometry, tq_even_turn *turn);

/* In bins, from the middle of the detector. */
static inline double tq_axis_offset(const tq_geometry *g) {
    return g->center - 0.5 * (double)(g->detectors - 1);
}

/* Such a detector is off centre on purpose, and sees many lines from one side only. */
static inline bool tq_is_far_off_centre(const tq_geometry *g) {
    return 16 * fabs(tq_axis_offset(g)) > (double)g->detectors;
}

/* Direction i is the weighted sum of the views in term[start[i]] up to term[start[i + 1]]. */
typedef struct tq_view_term {
    int32_t view;
    bool left_half;
    float weight;
} tq_view_term;

typedef struct tq_view_table {
    int64_t *start;
    tq_view_term *term;
} tq_view_table;

/* A fan's views count once, as TQ_RIGHT_HALVES. On failure too, the table must be freed. */
tq_status tq_view_table_create(tq_call *call, const tq_geometry *geometry, const tq_even_turn *turn,
                               tq_halves halves, tq_view_table *table);
void tq_view_table_free(tq_call *call, tq_view_table *table);

/* Whether so much of half a turn is missing that it shows in the image. */
bool tq_lacks_a_wedge(tq_call *call, const tq_geometry *geometry);

#endif
