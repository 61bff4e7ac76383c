typedef double real;

#include "tasks/rays_body.h"

void tq_row_product_double(bool backward, const tq_row *row, const tq_lanes *lanes, void *x,
                           double *values) {
    product(backward, row, lanes, x, values);
}
