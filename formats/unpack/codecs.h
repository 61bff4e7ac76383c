/* The filters that HDF5's chunks usually pass through, undone without HDF5, which has one lock. */
#ifndef TQ_FORMATS_UNPACK_CODECS_H
#define TQ_FORMATS_UNPACK_CODECS_H

#include "base/call.h"

/* As the HDF Group has registered them. */
enum {
    TQ_DEFLATE = 1,
    TQ_SHUFFLE_BYTES = 2,
    TQ_FLETCHER = 3,
    TQ_BLOSC = 32001,
    TQ_LZ4 = 32004,
    TQ_BITSHUFFLE = 32008,
    TQ_ZSTD = 32015
};

enum { TQ_MOST_CODECS = 4, TQ_CODEC_VALUES = 8 };

/* One filter of a dataset, with the number and the settings that HDF5 records. */
typedef struct tq_codec {
    int id;
    unsigned value[TQ_CODEC_VALUES];
} tq_codec;

typedef struct tq_codec_chain {
    int count;
    tq_codec codec[TQ_MOST_CODECS]; /* in the order of writing */
} tq_codec_chain;

bool tq_knows_codec(int id);

typedef struct tq_bytes {
    const uint8_t *data;
    int64_t count;
} tq_bytes;

/* The bytes that the input says it holds; negative if it does not say, as deflate does not. */
int64_t tq_stated_size(const tq_codec *codec, tq_bytes packed);

/* Undoes a chain, but for the filters whose bits are set in `skipped`. The result lies in the input
 * or in one of the two buffers, which hold `room` bytes each; the input may be the second. Its
 * count is negative if the input is damaged. */
tq_bytes tq_undo_codecs(const tq_codec_chain *chain, unsigned skipped, tq_bytes packed,
                        uint8_t *buffer[2], int64_t room);

#endif
