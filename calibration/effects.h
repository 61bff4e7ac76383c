/* What small faults do to a pilot. Each is undone by adding some amount of its effect. */
#ifndef TQ_CALIBRATION_EFFECTS_H
#define TQ_CALIBRATION_EFFECTS_H

#include "calibration/beam.h"

typedef enum tq_effect_kind {
    TQ_SIDEWAYS,   /* columns of the detector by which the picture, or the centre, has moved */
    TQ_UPWARDS,    /* rows of the detector, likewise */
    TQ_ROLL,       /* columns by which the centre rises from one row to the next */
    TQ_HARDENING,  /* a in p + a p (p - level); see tq_hardening_of() */
    TQ_SLANT,      /* rows by which all rays rise over a column's width */
    TQ_CONE_SLANT, /* 1 for the slant that a cone's rays have away from the source's plane */
    TQ_LEVEL,      /* a line integral that is added to all */
    TQ_PATTERN     /* of a picture that is added to the views */
} tq_effect_kind;

typedef struct tq_effect {
    tq_effect_kind kind;
    const float *pattern; /* [row][column] */
    double level;         /* for hardening */
} tq_effect;

/* Hardening about the level that keeps the data's size, so that a fit cannot gain by shrinking
 * them. The second gives c in p + c p^2 for an amount of it. */
tq_effect tq_hardening_effect(const tq_pilot *pilot);

static inline double tq_hardening_of(const tq_effect *effect, double amount) {
    return amount / fmax(0.1, 1 - amount * effect->level);
}

/* Fills the sinogram of one row. */
void tq_effect_of(const tq_effect *effect, const tq_pilot *pilot, const tq_beam *beam, int64_t row,
                  float *result);

#endif
