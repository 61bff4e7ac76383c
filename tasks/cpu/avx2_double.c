typedef double real;
enum { VECTOR_BYTES = 32, VECTORS = 2, COLUMNS = 6, PANELS = 4 };

#include "tasks/cpu/packed_body.h"

const tq_packed_kernels tq_avx2_double = {reflect_packed, stream_product};
