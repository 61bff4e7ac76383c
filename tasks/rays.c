#include "tasks/rays.h"

#include <string.h>

void tq_draft_add(tq_draft *d, int64_t index, int64_t count, const int32_t *column,
                  const uint8_t *set, const double *value) {
    int64_t size = tq_type_size(d->type);
    double square = 0;
    for (int64_t first = 0, end; first < count; first = end) {
        int32_t patch = column[first] >> d->patch_bits;
        for (end = first + 1; end < tq_min(count, first + UINT8_MAX); end++)
            if (column[end] >> d->patch_bits != patch || (set && set[end] != set[first]))
                break;
        tq_segment *segment = (tq_segment *)(d->segments + d->bytes);
        *segment = (tq_segment){patch << d->patch_bits, (uint16_t)d->rows, set ? set[first] : 0,
                                (uint8_t)(end - first)};
        uint16_t *offset = (uint16_t *)((char *)(segment + 1) + segment->count * size);
        for (int64_t k = first; k < end; k++) {
            tq_store_value(segment + 1, d->type, k - first, value[k]);
            offset[k - first] = (uint16_t)(column[k] - segment->base);
            square += value[k] * value[k];
        }
        d->bytes += tq_segment_bytes(segment->count, size);
    }
    d->entries += count;
    d->row[d->rows++] = (tq_row){index, square, d->bytes};
}

int64_t tq_draft_bytes(const tq_draft *d) {
    return (int64_t)sizeof(tq_ray_tile) + d->rows * (int64_t)sizeof(tq_row) + d->bytes;
}

/* A counting sort: the first pass sizes the patches and the second fills them. */
void tq_draft_finish(const tq_draft *d, int64_t *starts, int64_t patches, tq_ray_tile *tile) {
    *tile = (tq_ray_tile){d->rows, .bytes = d->bytes};
    memcpy(tile->row, d->row, (size_t)d->rows * sizeof *d->row);
    if (!starts) {
        memcpy(tq_segments_of(tile), d->segments, (size_t)d->bytes);
        return;
    }
    memset(starts, 0, (size_t)(patches + 1) * sizeof *starts);
    for (int filling = 0; filling < 2; filling++) {
        for (int64_t at = 0, size; at < d->bytes; at += size) {
            const tq_segment *segment = (const tq_segment *)(d->segments + at);
            int64_t *start = &starts[(segment->base >> d->patch_bits) + !filling];
            size = tq_segment_bytes(segment->count, tq_type_size(d->type));
            if (filling)
                memcpy(tq_segments_of(tile) + *start, segment, (size_t)size);
            *start += size;
        }
        for (int64_t patch = 0; !filling && patch < patches; patch++)
            starts[patch + 1] += starts[patch];
    }
}

void tq_draft_compress(const tq_draft *d, const tq_lanes *lanes, int32_t *starts, int32_t *column,
                       void *value) {
    int64_t size = tq_type_size(d->type), at = 0;
    int32_t count = starts[0] = 0;
    for (int64_t r = 0; r < d->rows; starts[++r] = count)
        while (at < d->row[r].end) {
            const tq_segment *segment = (const tq_segment *)(d->segments + at);
            const uint16_t *offset =
                (const uint16_t *)((const char *)(segment + 1) + segment->count * size);
            memcpy((char *)value + count * size, segment + 1, (size_t)(segment->count * size));
            for (int k = 0; k < segment->count; k++)
                column[count++] =
                    (segment->base + offset[k]) * lanes->sets + lanes->turned[segment->set][0];
            at += tq_segment_bytes(segment->count, size);
        }
}
