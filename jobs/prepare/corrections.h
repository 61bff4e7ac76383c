/* What the examination of a scan has decided to put right. All zeros is nothing. */
#ifndef TQ_JOBS_PREPARE_CORRECTIONS_H
#define TQ_JOBS_PREPARE_CORRECTIONS_H

#include "imaging/stripes/stripes.h"
#include "imaging/zingers.h"

typedef struct tq_corrections {
    int64_t left_margin, right_margin; /* columns without data */
    int64_t (*row_margins)[2];         /* for each row, if some have wider ones; else NULL */

    bool *useless;      /* for each view; NULL if none is */
    bool drops_useless; /* else they are interpolated, for a factor that needs all its views */

    /* [view][flat field]: how much of each group of flats, and then of each of their patterns, a
     * view takes. NULL if all take the mean. */
    double *flat_share;
    int64_t flat_fields;
    double *air; /* for each view, the level to subtract */

    /* If the air still differs between the rows or their ends: the most by which it may, and the
     * most by which it may vary between views. */
    double air_limit, air_scatter;
    bool has_air[2]; /* at the left end, and at the right */

    bool zingers, seeks_stripes;
    tq_noise_curve noise;
    tq_stripe_search stripe_search; /* with the centre of the middle row */

    double tilt;  /* columns by which the centre rises from one row to the next */
    bool slants;  /* the slices are read across the rows, and not only moved along them */
    double pivot; /* the centre in the middle row */

    double (*shift)[2]; /* for each view, how far it has moved in columns and in rows; or NULL */
    double row_shift;   /* the largest of the second */

    /* What lies outside the image, as [end][bin], if that end of the view has the value 1. The
     * second is the part of it that even the harmonic method does not model. */
    double *outside, *far_outside;
    bool models_outside;
} tq_corrections;

/* The bins that make such an end. */
static inline int64_t tq_outermost_bins(int64_t bins) {
    return tq_clamp(bins / 256, 1, 8);
}

#endif
