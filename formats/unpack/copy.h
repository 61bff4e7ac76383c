/* Some rows of some frames, unpacked, in the file's own type. As much as the budget can spare is in
 * memory, and the rest in a scratch file. */
#ifndef TQ_FORMATS_UNPACK_COPY_H
#define TQ_FORMATS_UNPACK_COPY_H

#include "formats/array/reader.h"

enum { TQ_VIEW, TQ_SLICE, TQ_DETECTOR };

/* What is wanted of an array. */
typedef struct tq_selection {
    int axis[3];       /* the array's axis for TQ_VIEW, TQ_SLICE and TQ_DETECTOR */
    int64_t *place[2]; /* of each view and each slice among those wanted; else negative */
    int64_t count[2];
} tq_selection;

typedef struct tq_copy_of_rows tq_copy_of_rows;

/* It keeps no reference to the selection. On failure too, it must be freed. */
tq_status tq_copy_create(const tq_reader *source, const tq_selection *wanted, tq_element element,
                         tq_copy_of_rows **copy);
void tq_copy_free(tq_copy_of_rows *copy);

/* Takes what is wanted of a piece that spans the detector. Any thread may call it. */
int64_t tq_copy_put_bytes(const tq_copy_of_rows *copy);
void tq_copy_put(const tq_copy_of_rows *copy, const tq_piece *piece, char *work);

/* From now on any thread reads the copy instead, which the reader then owns. What was not wanted
 * reads as zero. */
void tq_copy_replace_source(tq_copy_of_rows *copy, tq_reader *reader);

#endif
