#include "solvers/fourier/gridding_kernel.h"

#include <math.h>

static double kernel_at(double beta, double cells) {
    double z = 2 * cells / TQ_KERNEL_WIDTH;
    return exp(beta * (sqrt(fmax(0, 1 - z * z)) - 1));
}

void tq_gridding_kernel_fill(tq_gridding_kernel *k, double oversampling) {
    const int before = TQ_KERNEL_WIDTH / 2 - 1;
    k->beta = 0.97 * M_PI * TQ_KERNEL_WIDTH * (1 - 0.5 / oversampling);
    for (int step = 0; step <= TQ_KERNEL_STEPS; step++)
        for (int64_t cell = 0; cell < TQ_KERNEL_WIDTH; cell++) {
            float weight =
                (float)kernel_at(k->beta, (double)(cell - before) - (double)step / TQ_KERNEL_STEPS);
            k->weight[step][cell] = k->twice[step][2 * cell] = k->twice[step][2 * cell + 1] =
                weight;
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
