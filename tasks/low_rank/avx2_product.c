#include "tasks/low_rank/product.h"

#ifdef __AVX2__
#include <immintrin.h>

typedef __m256 vector;
enum { OUTPUTS = 6, VECTORS = 2 };

TQ_SPECIALISED vector widen_shorts(const void *numbers) {
    return _mm256_cvtepi32_ps(_mm256_cvtepi16_epi32(_mm_loadu_si128(numbers)));
}

TQ_SPECIALISED vector widen_bytes(const void *numbers) {
    return _mm256_cvtepi32_ps(_mm256_cvtepi8_epi32(_mm_loadu_si64(numbers)));
}

#include "tasks/low_rank/product_body.h"

void tq_avx2_band_product(const tq_band *b, tq_matrix x, tq_matrix y) {
    band_product(b, x, y);
}
#endif
