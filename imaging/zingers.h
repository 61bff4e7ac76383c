/* Bright spots, left by rays that strike the sensor itself. As line integrals, they are dips. */
#ifndef TQ_IMAGING_ZINGERS_H
#define TQ_IMAGING_ZINGERS_H

#include "imaging/stack.h"

enum { TQ_NOISE_LEVELS = 8 };

/* Noise grows with the line integral. This is its deviation, from `lowest` up in even steps. */
typedef struct tq_noise_curve {
    double lowest, step;
    double deviation[TQ_NOISE_LEVELS];
} tq_noise_curve;

/* From the changes between views, which leave out the stripes. */
tq_status tq_measure_noise(tq_call *call, const tq_stack *sample, tq_noise_curve *noise);

/* Values that stand out from neighbours that agree. Real detail has both signs, and lets no more
 * through than air does. */
typedef struct tq_spot_counts {
    int64_t bright, dark, brighter_than_air;
} tq_spot_counts;

tq_spot_counts tq_count_spots(const tq_stack *sample, const tq_noise_curve *noise, double air);

/* Replaces the spots of one slice by their neighbours, and touches nothing else. Marks them in
 * `replaced`, unless that is NULL. */
void tq_remove_zingers(const tq_stack *slice, const tq_noise_curve *noise, bool *replaced);

/* The mean of flats or darks, [frame][detector], without values far above their pixel's others.
 * Returns how many those are. Unless it `rejects`, they are only counted. `work` holds detectors +
 * frames values. */
int64_t tq_average_fields(const double *fields, int64_t frames, int64_t detectors,
                          double least_excess, bool rejects, double *work, double *mean);

#endif
