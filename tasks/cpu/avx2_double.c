typedef double real;
enum { VECTOR_BYTES = 32, VECTORS = 2, COLUMNS = 6, PANELS = 4 };

#include "tasks/cpu/packed_body.h"

void tq_avx2_double(tq_reflectors h, tq_view top, tq_view rest) {
    reflect_packed(h, top, rest);
}
