typedef float real;
enum { VECTOR_BYTES = 32, VECTORS = 2, COLUMNS = 6, PANELS = 3 };

#include "tasks/cpu/packed_body.h"

const tq_packed_kernels tq_avx2_single = {reflect_packed, stream_product};
