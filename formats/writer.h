/* Writes an array box by box, in any order. The file appears whole or not at all, and work that was
 * committed survives a failure for the next writer with the same key. */
#ifndef TQ_FORMATS_WRITER_H
#define TQ_FORMATS_WRITER_H

#include "base/output.h"
#include "formats/array/reader.h"

#define TQ_SECONDS_BETWEEN_COMMITS 0.5

typedef struct tq_array_spec {
    int axes;
    int64_t shape[3];
    tq_type type;      /* formats without float64 take float32 */
    double pixel_size; /* 0 if it is not an image */
    tq_unit unit;
    double water;                      /* the value that is 0 HU; 0 if unknown */
    bool is_difference;                /* pictures then show zero as grey */
    const char *history;               /* JSON on how it was made, or NULL */
    double first_slice, slice_spacing; /* along the axis; a spacing of 0 is the pixel size */

    /* For resuming: a hash of all that decides the values, and a list saved with each commit. */
    uint64_t key;
    double *notes;
    int64_t note_count;
} tq_array_spec;

typedef struct tq_writer {
    tq_call *call;
    tq_path name;
    tq_array_spec spec;
    const struct tq_format_table *format; /* NULL for memory */
    tq_output values;                     /* becomes the output, unless the format encodes it */
    tq_raw raw;
    int64_t committed; /* notes, and the parts of the array that they stand for */
    double committed_at;
    bool guest; /* in the leader's file */
} tq_writer;

/* The checks that need no shape: the format, and whether the file may be replaced. */
tq_status tq_writer_check(tq_call *call, const tq_data *data);

/* On failure too, the writer must be finished. */
tq_status tq_writer_open(tq_call *call, const tq_data *data, const tq_array_spec *spec,
                         tq_writer **writer);

/* The same on every rank of a communicator: the leader's writer owns the file, and the others write
 * into it.
 */
tq_status tq_writer_open_together(tq_call *call, const tq_data *data, const tq_array_spec *spec,
                                  tq_writer **writer);

/* Refuses values that the file would hold as NaN or infinity. */
tq_status tq_write(tq_writer *writer, tq_box box, const double *values);

tq_status tq_writer_sync(tq_writer *writer);

/* Makes what is written so far, and the first `count` notes, durable. Calls that follow each other
 * closely are skipped. */
tq_status tq_writer_commit(tq_writer *writer, int64_t count);

/* Publishes the file unless the call has failed, and frees the writer. */
void tq_writer_finish(tq_writer *writer);

#endif
