/* The errors of a row's pixels, which are stripes in its sinogram and rings in its image. They are
 * found from some of the views, so that the rest can be corrected as they stream by. */
#ifndef TQ_IMAGING_STRIPES_STRIPES_H
#define TQ_IMAGING_STRIPES_STRIPES_H

#include "base/team.h"
#include "imaging/stack.h"

typedef struct tq_stripes {
    int64_t views, detectors;
    int64_t probes; /* the views that are looked at */

    /* Each is [block of views][detector]. */
    tq_stack mean,
        unrest;      /* the second is the mean square of the second differences of the probes */
    tq_stack offset; /* the result */
    bool *is_bad;    /* for each detector: it flickers or is dead, and its values mean nothing */
    int64_t bad_count;
    double size, largest; /* of the offsets: their RMS, and the largest of their means */

    double *earlier[2]; /* the last two probes */
    double *work;
} tq_stripes;

tq_stripes tq_stripes_in(tq_lane *lane, int64_t views, int64_t detectors);

static inline int64_t tq_probed_view(const tq_stripes *s, int64_t probe) {
    return (2 * probe + 1) * s->views / (2 * s->probes);
}

/* Takes the line integrals of each probe in turn, from 0 on. */
void tq_stripes_probe(tq_stripes *stripes, int64_t probe, const double *line);

typedef struct tq_stripe_search {
    double center; /* of rotation. What circles the axis shows on both sides of it, and stays */
    bool finds_offsets;
    bool insists; /* takes what may be the object's too */
    bool finds_bad_pixels;
    bool finds_strong; /* over a short arc, a grain may stay in one column throughout */
} tq_stripe_search;

void tq_find_stripes(tq_stripes *stripes, tq_stripe_search search);

static inline const double *tq_offsets_of_view(const tq_stripes *s, int64_t view) {
    return tq_stack_row(&s->offset, 0, view * s->offset.views / s->views);
}

#endif
