#include "tasks/low_rank/product.h"

#ifdef __AVX512F__
#include <immintrin.h>

typedef __m512 vector;
enum { OUTPUTS = 6, VECTORS = 4 };

TQ_SPECIALISED vector widen_shorts(const void *numbers) {
    return _mm512_cvtepi32_ps(_mm512_cvtepi16_epi32(_mm256_loadu_si256(numbers)));
}

TQ_SPECIALISED vector widen_bytes(const void *numbers) {
    return _mm512_cvtepi32_ps(_mm512_cvtepi8_epi32(_mm_loadu_si128(numbers)));
}

#include "tasks/low_rank/product_body.h"

void tq_avx512_band_product(const tq_band *b, tq_matrix x, tq_matrix y) {
    band_product(b, x, y);
}
#endif
