/* The kernel that spreads a frequency onto the grid: exp(beta (sqrt(1 - z^2) - 1)). */
#ifndef TQ_SOLVERS_FOURIER_GRIDDING_KERNEL_H
#define TQ_SOLVERS_FOURIER_GRIDDING_KERNEL_H

#include "base/lanes.h"

enum { TQ_KERNEL_WIDTH = 6, TQ_KERNEL_STEPS = 256 };

/* For each step of a cell, the weights of the cells around; once more with each weight twice. */
typedef struct tq_gridding_kernel {
    double beta;
    float weight[TQ_KERNEL_STEPS + 2][TQ_LANES];
    float twice[TQ_KERNEL_STEPS + 2][2 * TQ_LANES];
} tq_gridding_kernel;

void tq_gridding_kernel_fill(tq_gridding_kernel *kernel, double oversampling);

/* At a frequency in cycles a cell. */
double tq_kernel_spectrum(const tq_gridding_kernel *kernel, double frequency);

/* Adds a complex value to the square of cells that starts at (floor x, floor y), both not negative.
 * The value itself lies TQ_KERNEL_WIDTH / 2 - 1 cells further on than (x, y). */
TQ_SPECIALISED void tq_spread(const tq_gridding_kernel *kernel, double x, double y,
                              const float value[2], float *grid, int64_t step) {
    int64_t across = (int64_t)(x * TQ_KERNEL_STEPS), down = (int64_t)(y * TQ_KERNEL_STEPS);
    float u = (float)(x * TQ_KERNEL_STEPS - (double)across),
          v = (float)(y * TQ_KERNEL_STEPS - (double)down);
    const tq_lanes *twice = (const tq_lanes *)kernel->twice[across & (TQ_KERNEL_STEPS - 1)];
    const tq_lanes *weight = (const tq_lanes *)kernel->weight[down & (TQ_KERNEL_STEPS - 1)];
    tq_lanes pairs = {value[0], value[1], value[0], value[1],
                      value[0], value[1], value[0], value[1]};
    tq_lanes left = pairs * (twice[0] + u * (twice[2] - twice[0])),
             right = pairs * (twice[1] + u * (twice[3] - twice[1]));
    tq_lanes rows = weight[0] + v * (weight[1] - weight[0]);
    float *cell = grid + down / TQ_KERNEL_STEPS * step + across / TQ_KERNEL_STEPS * 2;
    for (int row = 0; row < TQ_KERNEL_WIDTH; row++, cell += step) {
        *(tq_lanes *)cell += rows[row] * left;
        *(tq_lanes *)(cell + TQ_LANES) += rows[row] * right;
    }
}

#endif
