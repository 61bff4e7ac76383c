#include "tasks/cpu/columns.h"

#ifdef __AVX2__
#include <immintrin.h>
#include <stdbool.h>

/* Of sixteen values in two vectors. */
static inline __m256 pick(__m256 first, __m256 second, __m256i index) {
    __m256 is_in_second = _mm256_castsi256_ps(_mm256_slli_epi32(index, 28));
    return _mm256_blendv_ps(_mm256_permutevar8x32_ps(first, index),
                            _mm256_permutevar8x32_ps(second, index), is_in_second);
}

/* Places are whole numbers of this many bits after the point: converting floats would take as long
 * as all the rest. */
enum { BITS = 24, ONE = 1 << BITS };

/* If eight voxels span at most eight rows, one vector holds those below them, and one those above.
 */
static inline __attribute__((always_inline)) void add(const tq_column_pair *pair, int count,
                                                      float *sum, bool are_close) {
    const float *a = pair->values[0], *b = pair->values[1];
    int64_t first = (int64_t)(pair->start * ONE), step = (int64_t)(pair->step * ONE),
            next = are_close ? 1 : 8;
    __m256 of_a = _mm256_set1_ps(pair->weight[0]), of_b = _mm256_set1_ps(pair->weight[1]);
    __m256i onwards =
        _mm256_mullo_epi32(_mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7), _mm256_set1_epi32((int)step));
    __m256i fraction = _mm256_set1_epi32(ONE - 1),
            start = _mm256_set1_epi32((int)(first & (ONE - 1)));
    __m256i stride = _mm256_set1_epi32((int)(8 * step));
    for (int k = 0; k < count; k += 8, first += 8 * step) {
        int64_t row = first >> BITS;
        __m256i place = _mm256_add_epi32(start, onwards), index = _mm256_srli_epi32(place, BITS);
        __m256 near = of_a * _mm256_loadu_ps(a + row) + of_b * _mm256_loadu_ps(b + row);
        __m256 far =
            of_a * _mm256_loadu_ps(a + row + next) + of_b * _mm256_loadu_ps(b + row + next);
        __m256 low = are_close ? _mm256_permutevar8x32_ps(near, index) : pick(near, far, index);
        __m256 high = are_close ? _mm256_permutevar8x32_ps(far, index)
                                : pick(near, far, _mm256_add_epi32(index, _mm256_set1_epi32(1)));
        __m256 share = _mm256_cvtepi32_ps(place & fraction) * (1.0F / ONE);
        _mm256_storeu_ps(sum + k, _mm256_loadu_ps(sum + k) + low + share * (high - low));
        start = _mm256_add_epi32(start, stride) & fraction;
    }
}

void tq_avx2_columns(const tq_column_pair *pair, int count, float *sum) {
    if (pair->step <= 1)
        add(pair, count, sum, true);
    else if (pair->step <= TQ_LONGEST_PERMUTED_STEP)
        add(pair, count, sum, false);
    else
        tq_portable_columns(pair, count, sum);
}
#endif
