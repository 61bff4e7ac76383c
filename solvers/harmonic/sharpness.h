/* What the penalty does to an image, in closed form.
 *
 * Away from the rim, least squares acts as a filter on the views, ahead of an exact inversion:
 *
 *     H(k) = B(k) / (B(k)^2 + mu k^3)
 *
 * for the gradient penalty, where B is the response of the model's bins. So a factor of one lambda
 * can serve a larger one, and back-projection can serve both if the views are many. */
#ifndef TQ_SOLVERS_HARMONIC_SHARPNESS_H
#define TQ_SOLVERS_HARMONIC_SHARPNESS_H

#include "solvers/harmonic/polar_model.h"

/* Frequencies are in radians a detector, as seen at the axis. */
typedef struct tq_response {
    double to_rings; /* radians a ring, for one radian a detector */
    double bin;      /* its width in rings */
    double weight;   /* mu, for one ray a ring */
    double dense;    /* beyond this frequency the views no longer overlap, in radians a ring */
    bool gradient;
} tq_response;

tq_response tq_response_of(const tq_geometry *geometry, const tq_even_turn *turn,
                           tq_penalty penalty, double lambda);

/* H(k), up to pi. */
double tq_response_at(const tq_response *response, double k);

/* The window on the ramp with which back-projection gives the harmonic factor's image. */
double tq_matched_window(const tq_response *response, double k);

/* How far the two images then differ, as a share of what they hold at this frequency. */
double tq_mismatch_at(const tq_response *response, double k);

/* The width at half height of the image of a point, in pixels. */
double tq_point_width(const tq_geometry *geometry, const tq_even_turn *turn, tq_penalty penalty,
                      double lambda);

/* The inverse of that, to three digits. 0 if no lambda is so sharp. */
double tq_lambda_for_width(const tq_geometry *geometry, const tq_even_turn *turn,
                           tq_penalty penalty, double pixels);

#endif
