#include "tasks/rays.h"

#include <stdlib.h>

void tq_row_encode(tq_row *row, tq_type type, int64_t index, int64_t count, const int32_t *column,
                   const uint8_t *set, const double *value) {
    *row = (tq_row){.index = index, .bytes = sizeof *row};
    for (int64_t first = 0, end; first < count; first = end) {
        for (end = first + 1; end < tq_min(count, first + UINT16_MAX); end++)
            if (abs(column[end] - column[first]) > INT16_MAX || (set && set[end] != set[first]))
                break;
        tq_segment *segment = (tq_segment *)((char *)row + row->bytes);
        *segment = (tq_segment){column[first], (uint16_t)(end - first), set ? set[first] : 0};
        int16_t *offset = (int16_t *)((char *)(segment + 1) + segment->count * tq_type_size(type));
        for (int64_t k = first; k < end; k++) {
            tq_store_value(segment + 1, type, k - first, value[k]);
            offset[k - first] = (int16_t)(column[k] - segment->base);
            row->square += value[k] * value[k];
        }
        row->bytes += tq_segment_bytes(segment->count, tq_type_size(type));
    }
}

static void product(bool backward, const tq_row *row, const tq_lanes *lanes, void *x,
                    double *values) {
    (lanes->type == TQ_FLOAT32 ? tq_row_product_single : tq_row_product_double)(backward, row,
                                                                                lanes, x, values);
}

void tq_row_forward(const tq_row *row, const tq_lanes *lanes, const void *x, double *values) {
    product(false, row, lanes, (void *)x, values);
}

void tq_row_backward(const tq_row *row, const tq_lanes *lanes, const double *values, void *z) {
    product(true, row, lanes, z, (double *)values);
}
