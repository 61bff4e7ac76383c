#include "tasks/cpu/columns.h"

#ifdef __AVX512F__
#include <immintrin.h>

void tq_avx512_columns(const tq_column_pair *pair, int count, float *sum) {
    if (pair->step > TQ_LONGEST_PERMUTED_STEP) {
        tq_portable_columns(pair, count, sum);
        return;
    }
    const float *a = pair->values[0], *b = pair->values[1], start = pair->start, step = pair->step;
    __m512 of_a = _mm512_set1_ps(pair->weight[0]), of_b = _mm512_set1_ps(pair->weight[1]);
    __m512 onwards = (__m512){0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15} * step;
    for (int k = 0; k < count; k += 16) {
        float first = start + (float)k * step;
        int row = (int)first;
        __m512 place = onwards + (first - (float)row);
        __m512i index = _mm512_cvttps_epi32(place);
        __m512 near = of_a * _mm512_loadu_ps(a + row) + of_b * _mm512_loadu_ps(b + row);
        __m512 far = of_a * _mm512_loadu_ps(a + row + 16) + of_b * _mm512_loadu_ps(b + row + 16);
        __m512 low = _mm512_permutex2var_ps(near, index, far);
        __m512 high =
            _mm512_permutex2var_ps(near, _mm512_add_epi32(index, _mm512_set1_epi32(1)), far);
        __m512 share = place - _mm512_cvtepi32_ps(index);
        _mm512_storeu_ps(sum + k, _mm512_loadu_ps(sum + k) + low + share * (high - low));
    }
}
#endif
