/* Writes an array box by box, in any order. The file appears whole or not at all, and work that was
 * committed survives a failure for the next writer with the same key. */
#ifndef TQ_FORMATS_WRITER_H
#define TQ_FORMATS_WRITER_H

#include "formats/array/reader.h"
#include "formats/array/writer_state.h"

#define TQ_SECONDS_BETWEEN_COMMITS 0.5

/* The checks that need no shape. The first is of the format, and whether it takes the options' bits
 * and range; those may be NULL. The second is whether the file may be made or replaced, and comes
 * once the inputs are open. */
tq_status tq_writer_check_format(tq_call *call, const tq_data *data,
                                 const tq_scan_options *options);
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

/* The same for whole slices in single precision. Any thread may call it. */
tq_status tq_write_single(tq_writer *writer, tq_box box, const float *values);

tq_status tq_writer_sync(tq_writer *writer);

/* Makes what is written so far, and the first `count` notes, durable. Calls that follow each other
 * closely are skipped. */
tq_status tq_writer_commit(tq_writer *writer, int64_t count);

/* Whether the call has failed, and the next can go on from what is committed. */
bool tq_writer_keeps_work(const tq_writer *writer);

/* Publishes the file unless the call has failed, and frees the writer. */
void tq_writer_finish(tq_writer *writer);

#endif
