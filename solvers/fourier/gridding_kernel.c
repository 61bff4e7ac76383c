#include "solvers/fourier/gridding_kernel.h"

#include <math.h>

static double kernel_at(double beta, double cells) {
    double z = 2 * cells / TQ_KERNEL_WIDTH;
    return exp(beta * (sqrt(fmax(0, 1 - z * z)) - 1));
}

void tq_gridding_kernel_fill(tq_gridding_kernel *k, double oversampling) {
    k->beta = 0.97 * M_PI * TQ_KERNEL_WIDTH * (1 - 0.5 / oversampling);
    for (int step = 0; step < TQ_KERNEL_STEPS; step++)
        for (int cell = 0; cell < TQ_KERNEL_WIDTH; cell++) {
            double from = cell - TQ_KERNEL_LEAD - (double)step / TQ_KERNEL_STEPS;
            float weight = (float)kernel_at(k->beta, from);
            float slope =
                ((float)kernel_at(k->beta, from - 1.0 / TQ_KERNEL_STEPS) - weight) * 0x1p-32F;
            k->down[step][0][cell] = weight;
            k->down[step][1][cell] = slope;
            for (int lane = 0; lane < 2 * TQ_VECTOR_CELLS; lane++) {
                k->across[lane / 2 * TQ_KERNEL_STEPS + step][0][2 * cell + lane] = weight;
                k->across[lane / 2 * TQ_KERNEL_STEPS + step][1][2 * cell + lane] = slope;
            }
        }
}

/* By the midpoint rule, which is very exact for a function that fades smoothly at both ends. */
double tq_kernel_spectrum(const tq_gridding_kernel *k, double frequency) {
    enum { POINTS = 32 };
    double sum = 0, step = 0.5 * TQ_KERNEL_WIDTH / POINTS;
    for (int point = 0; point < POINTS; point++) {
        double cells = (point + 0.5) * step;
        sum += 2 * step * kernel_at(k->beta, cells) * cos(2 * M_PI * frequency * cells);
    }
    return sum;
}
