typedef float real;
enum { VECTOR_BYTES = 32, VECTORS = 2, COLUMNS = 6, PANELS = 3 };

#include "tasks/cpu/packed_body.h"

void tq_avx2_single(tq_reflectors h, tq_view top, tq_view rest) {
    reflect_packed(h, top, rest);
}
