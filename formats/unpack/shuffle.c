#include "formats/unpack/shuffle.h"

#include "base/matrix.h"

TQ_SPECIALISED void interleave(const uint8_t *restrict planes, int64_t count, int64_t size,
                               uint8_t *restrict elements) {
    for (int64_t k = 0; k < count; k++)
        for (int64_t byte = 0; byte < size; byte++)
            elements[k * size + byte] = planes[byte * count + k];
}

TQ_VECTORISED static void unshuffle_bytes(const uint8_t *planes, int64_t count, int64_t size,
                                          uint8_t *elements) {
    if (size == 2)
        interleave(planes, count, 2, elements);
    else if (size == 4)
        interleave(planes, count, 4, elements);
    else
        interleave(planes, count, size, elements);
}

void tq_unshuffle_bytes(const uint8_t *planes, int64_t count, int64_t size, uint8_t *elements) {
    unshuffle_bytes(planes, count, size, elements);
}

/* One of the three steps that transpose eight bytes as a square of bits: it exchanges the two
 * blocks off the diagonal in each square of twice this side. */
TQ_SPECIALISED void exchange_blocks(uint8_t row[8], int side, uint8_t low_bits) {
#pragma GCC unroll 8
    for (int k = 0; k < 8; k++)
        if (!(k & side)) {
            uint8_t change = (uint8_t)((row[k] >> side ^ row[k + side]) & low_bits);
            row[k + side] ^= change;
            row[k] ^= (uint8_t)(change << side);
        }
}

TQ_VECTORISED static void unshuffle_plane(const uint8_t *restrict bits, int64_t groups,
                                          uint8_t *restrict plane) {
    for (int64_t group = 0; group < groups; group++) {
        uint8_t row[8];
        for (int bit = 0; bit < 8; bit++)
            row[bit] = bits[bit * groups + group];
        exchange_blocks(row, 4, 0x0f);
        exchange_blocks(row, 2, 0x33);
        exchange_blocks(row, 1, 0x55);
        for (int k = 0; k < 8; k++)
            plane[8 * group + k] = row[k];
    }
}

void tq_unshuffle_bits(const uint8_t *bits, int64_t count, int64_t size, uint8_t *planes) {
    for (int64_t byte = 0; byte < size; byte++)
        unshuffle_plane(bits + byte * count, count / 8, planes + byte * count);
}
