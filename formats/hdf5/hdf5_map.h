/* Where the frames of a dataset are stored: in which files and chunks, through any virtual
 * datasets. */
#ifndef TQ_FORMATS_HDF5_HDF5_MAP_H
#define TQ_FORMATS_HDF5_HDF5_MAP_H

#include "formats/array/reader.h"
#include "formats/unpack/codecs.h"

#include <hdf5.h>

typedef struct tq_h5_chunk {
    int64_t address, bytes; /* the second is 0 if it was never written */
    unsigned skipped;       /* a bit for each filter */
} tq_h5_chunk;

typedef struct tq_h5_stack tq_h5_stack;

typedef struct tq_h5_frame {
    const tq_h5_stack *stack; /* NULL if only the library can read it */
    int64_t number;           /* in there */
} tq_h5_frame;

/* A dataset of frames. A contiguous one counts as a chunk for each. */
struct tq_h5_stack {
    char *name, *file;
    int64_t frames;
    tq_h5_frame *frame;

    /* Unless it is virtual: */
    int axes;
    int64_t chunk[3], across[3];
    tq_codec_chain codecs;
    tq_h5_chunk *table; /* NULL if the library must fetch the chunks; only in the first stack */
    int fd;             /* for its user; else negative */

    tq_h5_stack *next; /* the first stack lists all that it draws on */
};

/* On failure too, the map must be freed. */
tq_status tq_h5_map(const tq_reader *reader, hid_t dataset, tq_h5_stack **map);
void tq_h5_map_free(tq_call *call, tq_h5_stack *map);

#endif
