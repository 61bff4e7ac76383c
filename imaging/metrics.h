/* Image quality against a reference. Images are views of doubles. */
#ifndef TQ_IMAGING_METRICS_H
#define TQ_IMAGING_METRICS_H

#include "base/matrix.h"

enum { TQ_SSIM_WINDOW = 7 };

/* Running means and sums of products about them, of an image x and its reference y. */
typedef struct tq_moments {
    double count, x, y, xx, yy, xy;
    double error; /* the sum of (x - y)^2 */
} tq_moments;

void tq_moments_add(tq_moments *m, double x, double y);
void tq_moments_add_all(tq_moments *m, tq_matrix x, tq_matrix y);
void tq_moments_merge(tq_moments *m, const tq_moments *other);

double tq_mse(const tq_moments *m);
double tq_snr(const tq_moments *m); /* decibels */
double tq_psnr(const tq_moments *m, double range);
double tq_correlation(const tq_moments *m);

/* The difference of the image's means in the two regions, over its deviation in the background. */
double tq_cnr(const tq_moments *signal, const tq_moments *background);

/* Wang et al.'s mean structural similarity over uniform windows, with sample covariances.
 * NaN for an image smaller than the window. */
double tq_ssim(tq_matrix x, tq_matrix y, double range);

#endif
