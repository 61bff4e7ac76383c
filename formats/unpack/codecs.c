#include "formats/unpack/codecs.h"

#include "formats/unpack/shuffle.h"

#include <blosc.h>
#include <libdeflate.h>
#include <limits.h>
#include <lz4.h>
#include <stdlib.h>
#include <string.h>
#include <zstd.h>

enum { DAMAGED = -1 };

/* Each returns the bytes that it has written, or DAMAGED. */
typedef int64_t undo_fn(const tq_codec *codec, tq_bytes in, uint8_t *out, int64_t room);

/* Takes bytes from the front. Their data are NULL if there are not so many. */
static tq_bytes take(tq_bytes *in, int64_t count) {
    if (count < 0 || count > in->count)
        return (tq_bytes){NULL, DAMAGED};
    tq_bytes taken = {in->data, count};
    *in = (tq_bytes){in->data + count, in->count - count};
    return taken;
}

static int64_t take_big_endian(tq_bytes *in, int size) {
    tq_bytes digits = take(in, size);
    uint64_t number = 0;
    for (int k = 0; k < digits.count; k++)
        number = number << 8 | digits.data[k];
    return digits.data && number <= INT64_MAX ? (int64_t)number : DAMAGED;
}

static int64_t copy(tq_bytes in, uint8_t *out, int64_t room) {
    if (!in.data || in.count > room)
        return DAMAGED;
    memcpy(out, in.data, (size_t)in.count);
    return in.count;
}

/* ---- Plain compressors --------------------------------------------------------------------- */

static int64_t undo_deflate(const tq_codec *codec, tq_bytes in, uint8_t *out, int64_t room) {
    (void)codec;
    size_t written = 0, read;
    struct libdeflate_decompressor *state = libdeflate_alloc_decompressor();
    bool sound =
        state && libdeflate_zlib_decompress_ex(state, in.data, (size_t)in.count, out, (size_t)room,
                                               &read, &written) == LIBDEFLATE_SUCCESS;
    libdeflate_free_decompressor(state);
    return sound ? (int64_t)written : DAMAGED;
}

static int64_t undo_zstd(const tq_codec *codec, tq_bytes in, uint8_t *out, int64_t room) {
    (void)codec;
    size_t written = ZSTD_decompress(out, (size_t)room, in.data, (size_t)in.count);
    return ZSTD_isError(written) ? DAMAGED : (int64_t)written;
}

static int64_t undo_blosc(const tq_codec *codec, tq_bytes in, uint8_t *out, int64_t room) {
    (void)codec;
    size_t size;
    if (blosc_cbuffer_validate(in.data, (size_t)in.count, &size) < 0)
        return DAMAGED;
    return tq_max(DAMAGED, blosc_decompress_ctx(in.data, out, (size_t)room, 1));
}

static int64_t undo_lz4_block(const tq_codec *codec, tq_bytes in, uint8_t *out, int64_t room) {
    (void)codec;
    if (in.count > INT_MAX || room > INT_MAX)
        return DAMAGED;
    return tq_max(
        DAMAGED, LZ4_decompress_safe((const char *)in.data, (char *)out, (int)in.count, (int)room));
}

/* The sizes of the whole and of a block, and then each block after its own size. A block that
 * would have grown is stored as it is. */
static int64_t undo_lz4(const tq_codec *codec, tq_bytes in, uint8_t *out, int64_t room) {
    int64_t all = take_big_endian(&in, 8), block = take_big_endian(&in, 4);
    if (all < 0 || all > room || block <= 0)
        return DAMAGED;
    for (int64_t done = 0; done < all; done += block) {
        int64_t size = tq_min(block, all - done);
        tq_bytes packed = take(&in, take_big_endian(&in, 4));
        if (!packed.data)
            return DAMAGED;
        int64_t written = packed.count == size ? copy(packed, out + done, size)
                                               : undo_lz4_block(codec, packed, out + done, size);
        if (written != size)
            return DAMAGED;
    }
    return all;
}

/* ---- Shuffles ------------------------------------------------------------------------------ */

static int64_t undo_shuffle(const tq_codec *codec, tq_bytes in, uint8_t *out, int64_t room) {
    int64_t size = tq_max(1, codec->value[0]), whole = in.count / size * size;
    if (in.count > room)
        return DAMAGED;
    tq_unshuffle_bytes(in.data, whole / size, size, out);
    memcpy(out + whole, in.data + whole, (size_t)(in.count - whole));
    return in.count;
}

enum { ELEMENT_SIZE = 2, BLOCK_ELEMENTS = 3, COMPRESSOR = 4 }; /* bitshuffle's values */
enum { WITH_NONE = 0, WITH_LZ4 = 2, WITH_ZSTD = 3 };

static bool undo_bit_block(const tq_codec *codec, tq_bytes *in, int64_t bytes, uint8_t *planes,
                           uint8_t *out) {
    unsigned compressor = codec->value[COMPRESSOR];
    int64_t size = codec->value[ELEMENT_SIZE];
    tq_bytes packed = take(in, compressor == WITH_NONE ? bytes : take_big_endian(in, 4));
    if (!packed.data)
        return false;
    int64_t written = compressor == WITH_NONE  ? copy(packed, out, bytes)
                      : compressor == WITH_LZ4 ? undo_lz4_block(codec, packed, out, bytes)
                                               : undo_zstd(codec, packed, out, bytes);
    if (written != bytes)
        return false;
    tq_unshuffle_bits(out, bytes / size, size, planes);
    tq_unshuffle_bytes(planes, bytes / size, size, out);
    return true;
}

/* Blocks hold a multiple of 8 elements, and the last few elements follow as they are. With a
 * compressor, the head and the blocks' sizes are as for LZ4. */
static int64_t undo_bitshuffle(const tq_codec *codec, tq_bytes in, uint8_t *out, int64_t room) {
    enum { USUAL_BLOCK_BYTES = 8192, LEAST_BLOCK = 128 };
    int64_t size = codec->value[ELEMENT_SIZE], all = in.count,
            block = tq_product(size, codec->value[BLOCK_ELEMENTS]);
    if (size == 0)
        return DAMAGED;
    if (codec->value[COMPRESSOR] != WITH_NONE) {
        all = take_big_endian(&in, 8);
        block = take_big_endian(&in, 4);
    }
    block = block ? block : size * tq_max(LEAST_BLOCK, USUAL_BLOCK_BYTES / size / 8 * 8);
    if (all < 0 || all > room || block < 0 || block % (8 * size))
        return DAMAGED;
    int64_t shuffled = all - all % (8 * size);
    uint8_t *planes = malloc((size_t)tq_min(block, shuffled) + 1);
    bool sound = planes != NULL;
    for (int64_t done = 0; sound && done < shuffled; done += block)
        sound = undo_bit_block(codec, &in, tq_min(block, shuffled - done), planes, out + done);
    free(planes);
    return sound && copy(take(&in, all - shuffled), out + shuffled, room - shuffled) >= 0 ? all
                                                                                          : DAMAGED;
}

/* ---- The checksum -------------------------------------------------------------------------- */

/* Fletcher's two sums of big-endian words follow the data, as a little-endian number. The sums are
 * modulo 65535, so that all ones stand for zero too. */
static int64_t undo_fletcher(const tq_codec *codec, tq_bytes in, uint8_t *out, int64_t room) {
    enum { MODULUS = 65535, BYTES_AT_ONCE = 1 << 16 };
    (void)codec;
    tq_bytes data = take(&in, in.count - 4);
    uint64_t sum = 0, sum_of_sums = 0;
    if (!data.data)
        return DAMAGED;
    for (int64_t first = 0; first < data.count; first += BYTES_AT_ONCE) {
        for (int64_t k = first; k < tq_min(first + BYTES_AT_ONCE, data.count); k += 2) {
            sum += (uint64_t)data.data[k] << 8 | (k + 1 < data.count ? data.data[k + 1] : 0);
            sum_of_sums += sum;
        }
        sum %= MODULUS;
        sum_of_sums %= MODULUS;
    }
    uint16_t stored[2];
    memcpy(stored, in.data, sizeof stored);
    bool sound = stored[0] % MODULUS == sum && stored[1] % MODULUS == sum_of_sums;
    return sound ? copy(data, out, room) : DAMAGED;
}

/* ---- The table ----------------------------------------------------------------------------- */

static const struct {
    int id;
    undo_fn *undo;
} codecs[] = {{TQ_DEFLATE, undo_deflate},   {TQ_SHUFFLE_BYTES, undo_shuffle},
              {TQ_FLETCHER, undo_fletcher}, {TQ_BLOSC, undo_blosc},
              {TQ_LZ4, undo_lz4},           {TQ_BITSHUFFLE, undo_bitshuffle},
              {TQ_ZSTD, undo_zstd}};

static undo_fn *undoing_of(int id) {
    for (int k = 0; k < TQ_COUNT(codecs); k++)
        if (codecs[k].id == id)
            return codecs[k].undo;
    return NULL;
}

bool tq_knows_codec(int id) {
    return undoing_of(id) != NULL;
}

int64_t tq_stated_size(const tq_codec *codec, tq_bytes in) {
    size_t size;
    if (codec->id == TQ_ZSTD) /* its marks for an unknown size and for damage come out negative */
        return (int64_t)ZSTD_getFrameContentSize(in.data, (size_t)in.count);
    if (codec->id == TQ_BLOSC)
        return blosc_cbuffer_validate(in.data, (size_t)in.count, &size) < 0 ? DAMAGED
                                                                            : (int64_t)size;
    if (codec->id == TQ_LZ4 ||
        (codec->id == TQ_BITSHUFFLE && codec->value[COMPRESSOR] != WITH_NONE))
        return take_big_endian(&in, 8);
    return codec->id == TQ_DEFLATE ? DAMAGED : in.count;
}

tq_bytes tq_undo_codecs(const tq_codec_chain *chain, unsigned skipped, tq_bytes bytes,
                        uint8_t *buffer[2], int64_t room) {
    for (int k = chain->count - 1, turn = 0; k >= 0 && bytes.count >= 0; k--) {
        const tq_codec *codec = &chain->codec[k];
        undo_fn *undo = undoing_of(codec->id);
        if (skipped >> k & 1)
            continue;
        bytes = (tq_bytes){buffer[turn], undo ? undo(codec, bytes, buffer[turn], room) : DAMAGED};
        turn = !turn;
    }
    return bytes;
}
