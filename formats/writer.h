/* Writes an array box by box, in any order. The file appears whole or not at all. */
#ifndef TQ_FORMATS_WRITER_H
#define TQ_FORMATS_WRITER_H

#include "formats/reader.h"

typedef struct tq_array_spec {
    int axes;
    int64_t shape[3];
    tq_type type;        /* formats without float64 take float32 */
    double pixel_size;   /* 0 if it is not an image */
    const char *history; /* JSON on how it was made, or NULL */
} tq_array_spec;

typedef struct tq_writer {
    tq_call *call;
    tq_path name;
    tq_array_spec spec;
    const struct tq_format_table *format; /* NULL for memory */
    tq_output output;
    tq_raw raw; /* in the output itself, or in a scratch file that is encoded at the end */
} tq_writer;

/* On failure too, the writer must be finished. */
tq_status tq_writer_open(tq_call *call, const tq_data *data, const tq_array_spec *spec,
                         tq_writer **writer);

/* Refuses values that the file would hold as NaN or infinity. */
tq_status tq_write(tq_writer *writer, tq_box box, const double *values);

/* Publishes the file unless the call has failed, and frees the writer. */
void tq_writer_finish(tq_writer *writer);

#endif
