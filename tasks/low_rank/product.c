/* The product for any processor, and the choice among the three. */
#include "tasks/low_rank/product.h"

#include "tasks/cpu/instructions.h"

typedef float vector __attribute__((vector_size(16)));
enum { OUTPUTS = 6, VECTORS = 2 };

TQ_SPECIALISED vector widen_shorts(const void *numbers) {
    const int16_t *n = numbers;
    return (vector){n[0], n[1], n[2], n[3]};
}

TQ_SPECIALISED vector widen_bytes(const void *numbers) {
    const int8_t *n = numbers;
    return (vector){n[0], n[1], n[2], n[3]};
}

#include "tasks/low_rank/product_body.h"

void tq_cpu_band_product(const tq_band *b, tq_matrix x, tq_matrix y, void *work) {
    (void)work;
    tq_band_product_fn *const kernels[] = {
        [TQ_PORTABLE] = band_product,
#ifdef __x86_64__
        [TQ_AVX2] = tq_avx2_band_product,
        [TQ_AVX512] = tq_avx512_band_product,
#endif
    };
    kernels[tq_cpu_instructions()](b, x, y);
}
