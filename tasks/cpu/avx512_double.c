typedef double real;
enum { VECTOR_BYTES = 64, VECTORS = 3, COLUMNS = 8, PANELS = 2 };

#include "tasks/cpu/packed_body.h"

const tq_packed_kernels tq_avx512_double = {reflect_packed, stream_product};
