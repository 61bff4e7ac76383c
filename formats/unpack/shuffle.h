/* Undoes the transposes that put like bytes, or like bits, of many elements together. */
#ifndef TQ_FORMATS_UNPACK_SHUFFLE_H
#define TQ_FORMATS_UNPACK_SHUFFLE_H

#include <stdint.h>

/* From [byte][element] to [element][byte]. */
void tq_unshuffle_bytes(const uint8_t *planes, int64_t count, int64_t size, uint8_t *elements);

/* From [byte][bit][element / 8] to [byte][element]. The count is a multiple of 8. */
void tq_unshuffle_bits(const uint8_t *bits, int64_t count, int64_t size, uint8_t *planes);

#endif
