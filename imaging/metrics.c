#include "imaging/metrics.h"

#include <math.h>
#include <string.h>

void tq_moments_merge(tq_moments *m, const tq_moments *other) {
    double dx = other->x - m->x, dy = other->y - m->y;
    double share = other->count / (m->count + other->count), weight = m->count * share;
    m->count += other->count;
    m->x += dx * share;
    m->y += dy * share;
    m->xx += other->xx + dx * dx * weight;
    m->yy += other->yy + dy * dy * weight;
    m->xy += other->xy + dx * dy * weight;
    m->error += other->error;
}

void tq_moments_add(tq_moments *m, double x, double y) {
    tq_moments_merge(m, &(tq_moments){.count = 1, .x = x, .y = y, .error = (x - y) * (x - y)});
}

void tq_moments_add_all(tq_moments *m, tq_matrix x, tq_matrix y) {
    for (int64_t i = 0; i < x.rows; i++)
        for (int64_t j = 0; j < x.cols; j++)
            tq_moments_add(m, tq_get(x, i, j), tq_get(y, i, j));
}

double tq_mse(const tq_moments *m) {
    return m->error / m->count;
}

double tq_snr(const tq_moments *m) {
    return 10 * log10((m->yy + m->count * m->y * m->y) / m->error);
}

double tq_psnr(const tq_moments *m, double range) {
    return 10 * log10(range * range / tq_mse(m));
}

double tq_correlation(const tq_moments *m) {
    return m->xy / sqrt(m->xx) / sqrt(m->yy);
}

double tq_cnr(const tq_moments *signal, const tq_moments *background) {
    return signal->count > 0
               ? fabs(signal->x - background->x) / sqrt(background->xx / background->count)
               : NAN;
}

enum { X, Y, XX, YY, XY, SUMS };

static void sum_column(tq_matrix x, tq_matrix y, int64_t top, int64_t j, double sum[SUMS]) {
    memset(sum, 0, SUMS * sizeof *sum);
    for (int64_t i = top; i < top + TQ_SSIM_WINDOW; i++) {
        double a = tq_get(x, i, j), b = tq_get(y, i, j);
        const double terms[SUMS] = {a, b, a * a, b * b, a * b};
        for (int k = 0; k < SUMS; k++)
            sum[k] += terms[k];
    }
}

static double similarity(double columns[TQ_SSIM_WINDOW][SUMS], double range) {
    const double n = TQ_SSIM_WINDOW * TQ_SSIM_WINDOW, c1 = 1e-4 * range * range, c2 = 9 * c1;
    double mean[SUMS] = {0};
    for (int j = 0; j < TQ_SSIM_WINDOW; j++)
        for (int k = 0; k < SUMS; k++)
            mean[k] += columns[j][k] * (1 / n);
    double squares = mean[X] * mean[X] + mean[Y] * mean[Y], product = mean[X] * mean[Y];
    double variances = (mean[XX] + mean[YY] - squares) * n / (n - 1);
    double covariance = (mean[XY] - product) * n / (n - 1);
    return (2 * product + c1) * (2 * covariance + c2) / ((squares + c1) * (variances + c2));
}

double tq_ssim(tq_matrix x, tq_matrix y, double range) {
    double columns[TQ_SSIM_WINDOW][SUMS], total = 0, windows = 0;
    for (int64_t top = 0; top + TQ_SSIM_WINDOW <= x.rows; top++)
        for (int64_t j = 0; j < x.cols; j++) {
            sum_column(x, y, top, j, columns[j % TQ_SSIM_WINDOW]);
            if (j + 1 >= TQ_SSIM_WINDOW) {
                total += similarity(columns, range);
                windows++;
            }
        }
    return windows > 0 ? total / windows : NAN;
}
