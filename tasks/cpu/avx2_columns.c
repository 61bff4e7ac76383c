#include "tasks/cpu/columns.h"

#ifdef __AVX2__
#include <immintrin.h>

/* Of sixteen values in two vectors. */
static inline __m256 pick(__m256 first, __m256 second, __m256i index) {
    __m256 is_in_second = _mm256_castsi256_ps(_mm256_slli_epi32(index, 28));
    return _mm256_blendv_ps(_mm256_permutevar8x32_ps(first, index),
                            _mm256_permutevar8x32_ps(second, index), is_in_second);
}

/* Places are whole numbers of this many bits after the point: converting floats would take as long
 * as all the rest. */
enum { BITS = 24, ONE = 1 << BITS };

/* How eight voxels lie among the rows: within eight of them; each beside its own row or the next;
 * or within sixteen. The first two take the fewest permutations, which are slow. */
typedef enum spacing { CLOSE, IN_STEP, APART } spacing;

typedef struct neighbours {
    __m256 low, high;
} neighbours;

static inline __m256 rows_from(const tq_column_pair *pair, int64_t row) {
    return pair->weight[0] * _mm256_loadu_ps(pair->values[0] + row) +
           pair->weight[1] * _mm256_loadu_ps(pair->values[1] + row);
}

/* The rows at `index` from `row` on, and those after them. */
static inline __attribute__((always_inline)) neighbours
fetch(const tq_column_pair *pair, int64_t row, __m256i index, spacing kind) {
    __m256 first = rows_from(pair, row), second = rows_from(pair, row + (kind == APART ? 8 : 1));
    if (kind == CLOSE)
        return (neighbours){_mm256_permutevar8x32_ps(first, index),
                            _mm256_permutevar8x32_ps(second, index)};
    if (kind == APART)
        return (neighbours){pick(first, second, index),
                            pick(first, second, _mm256_add_epi32(index, _mm256_set1_epi32(1)))};
    __m256 is_ahead =
        _mm256_castsi256_ps(_mm256_cmpgt_epi32(index, _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7)));
    return (neighbours){_mm256_blendv_ps(first, second, is_ahead),
                        _mm256_blendv_ps(second, rows_from(pair, row + 2), is_ahead)};
}

static inline __attribute__((always_inline)) void add(tq_column_pair pair, int count, float *sum,
                                                      spacing kind) {
    int64_t first = (int64_t)(pair.start * ONE), step = (int64_t)(pair.step * ONE);
    __m256i onwards =
        _mm256_mullo_epi32(_mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7), _mm256_set1_epi32((int)step));
    __m256i fraction = _mm256_set1_epi32(ONE - 1),
            start = _mm256_set1_epi32((int)(first & (ONE - 1)));
    __m256i stride = _mm256_set1_epi32((int)(8 * step));
    for (int k = 0; k < count; k += 8, first += 8 * step) {
        __m256i place = _mm256_add_epi32(start, onwards);
        neighbours rows = fetch(&pair, first >> BITS, _mm256_srli_epi32(place, BITS), kind);
        __m256 share = _mm256_cvtepi32_ps(place & fraction) * (1.0F / ONE);
        _mm256_storeu_ps(sum + k,
                         _mm256_loadu_ps(sum + k) + rows.low + share * (rows.high - rows.low));
        start = _mm256_add_epi32(start, stride) & fraction;
    }
}

void tq_avx2_columns(const tq_column_pair *pair, int count, float *sum) {
    if (pair->step <= 1)
        add(*pair, count, sum, CLOSE);
    else if (pair->step <= 1.14F)
        add(*pair, count, sum, IN_STEP);
    else if (pair->step <= TQ_LONGEST_PERMUTED_STEP)
        add(*pair, count, sum, APART);
    else
        tq_portable_columns(pair, count, sum);
}
#endif
