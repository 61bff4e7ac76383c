#include "tasks/cpu/columns.h"

#include <stdlib.h>
#include <string.h>

void tq_portable_columns(const tq_column_pair *pair, int count, float *restrict sum) {
    const float *a = pair->values[0], *b = pair->values[1];
    for (int k = 0; k < count; k++) {
        float place = pair->start + (float)k * pair->step;
        int row = (int)place;
        float low = pair->weight[0] * a[row] + pair->weight[1] * b[row];
        float high = pair->weight[0] * a[row + 1] + pair->weight[1] * b[row + 1];
        sum[k] += low + (place - (float)row) * (high - low);
    }
}

tq_column_fn *tq_column_kernel(void) {
#ifdef __x86_64__
    const char *wish = getenv("TOMOQR_KERNELS");
    wish = wish ? wish : "";
    if (strcmp(wish, "blas") != 0 && __builtin_cpu_supports("avx2") &&
        __builtin_cpu_supports("fma"))
        return strcmp(wish, "avx2") != 0 && __builtin_cpu_supports("avx512f") ? tq_avx512_columns
                                                                              : tq_avx2_columns;
#endif
    return tq_portable_columns;
}
