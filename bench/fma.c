/* The rate of one core at nothing but independent fused multiply-adds, in double precision. */
#include <stdio.h>
#include <time.h>

#ifdef __AVX512F__
typedef double vector __attribute__((vector_size(64)));
#else
typedef double vector __attribute__((vector_size(32)));
#endif

enum { CHAINS = 12, STEPS = 300000000 };

int main(int argc, char **argv) {
    (void)argv;
    vector sum[CHAINS], a = (vector){0} + 0.5 * argc, b = a / 3, total = {0};
    struct timespec began, ended;
    for (int k = 0; k < CHAINS; k++)
        sum[k] = a * k;
    clock_gettime(CLOCK_MONOTONIC, &began);
    for (int step = 0; step < STEPS; step++)
#pragma GCC unroll 12
        for (int k = 0; k < CHAINS; k++)
            sum[k] = sum[k] * a + b;
    clock_gettime(CLOCK_MONOTONIC, &ended);
    for (int k = 0; k < CHAINS; k++)
        total += sum[k];
    double seconds =
        (double)(ended.tv_sec - began.tv_sec) + 1e-9 * (double)(ended.tv_nsec - began.tv_nsec);
    printf("%g\n", 2.0 * sizeof total / sizeof(double) * CHAINS * STEPS / seconds);
    return total[0] < 0; /* keeps the loop */
}
