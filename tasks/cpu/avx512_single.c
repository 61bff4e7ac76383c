typedef float real;
enum { VECTOR_BYTES = 64, VECTORS = 3, COLUMNS = 8, PANELS = 2 };

#include "tasks/cpu/packed_body.h"

void tq_avx512_single(tq_reflectors h, tq_view top, tq_view rest) {
    reflect_packed(h, top, rest);
}
