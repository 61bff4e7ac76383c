#include "tasks/cpu/columns.h"

#include "tasks/cpu/instructions.h"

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
    tq_column_fn *const kernels[] = {
        [TQ_PORTABLE] = tq_portable_columns,
#ifdef __x86_64__
        [TQ_AVX2] = tq_avx2_columns,
        [TQ_AVX512] = tq_avx512_columns,
#endif
    };
    return kernels[tq_cpu_instructions()];
}
