/* The harmonic factor of a problem. */
#ifndef TQ_JOBS_STORE_HARMONIC_KIND_H
#define TQ_JOBS_STORE_HARMONIC_KIND_H

#include "jobs/store/factor_kind.h"

/* Makes it a problem for the harmonic factor. Its turn must have been found, and its options be
 * complete. The factor's own lambda may be below the problem's. Only arithmetic: the tiles are
 * placed when it is planned. */
void tq_use_harmonic_factor(tq_problem *problem, tq_polar_model model, double lambda);

/* Why the problem's turn does not suit the factor; empty if it does. */
tq_label tq_harmonic_misfit(const tq_even_turn *turn);

/* Refuses options that belong to the pixel factor. */
tq_status tq_check_harmonic_options(tq_call *call, const tq_factor_options *options);

/* For a pixel factor that would take over an hour, notes what the harmonic one would cost. */
void tq_suggest_harmonic(const tq_problem *problem, const tq_forecast *pixel);

/* Notes it if more than a trace of the data is interpolated onto the even turn. */
void tq_note_interpolation(const tq_problem *problem);

#endif
