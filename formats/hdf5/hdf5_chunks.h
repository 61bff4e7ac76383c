/* Reads a dataset's chunks past the library, so that all workers can at once. */
#ifndef TQ_FORMATS_HDF5_HDF5_CHUNKS_H
#define TQ_FORMATS_HDF5_HDF5_CHUNKS_H

#include "formats/hdf5/hdf5_map.h"

/* What a reader of a dataset keeps. */
typedef struct tq_h5_source {
    hid_t dataset;
    int axes, skipped; /* in the file; leading ones that the reader dropped */
    int64_t charged;
    bool plain;       /* of a type that tq_decode() takes as it is */
    tq_h5_stack *map; /* NULL until the decoder has begun */
} tq_h5_source;

/* The steps of a tq_decoder, for a plain type and once the source has its map. The first lets any
 * thread read frames that are stored as they are. */
void tq_h5_begin_chunks(tq_reader *reader);
tq_decoder_needs tq_h5_chunk_needs(const tq_reader *reader, const int64_t piece[3]);
void tq_h5_decode_chunks(tq_reader *reader, tq_piece *piece);

/* Returns false if the piece has a chunk that only the library can read. The library must then
 * fill it, and decoding leaves it alone. */
bool tq_h5_fetch_chunks(const tq_reader *reader, const tq_piece *piece);

#endif
