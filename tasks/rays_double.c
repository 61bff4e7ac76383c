typedef double real;

#include "tasks/rays_body.h"

void tq_segments_double(bool backward, const char *at, const char *end, const tq_lanes *lanes,
                        void *x, void *y) {
    product(backward, at, end, lanes, x, y);
}
