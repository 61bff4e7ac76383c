/* Opens an array for reading: a file, a folder, or the caller's memory. */
#ifndef TQ_FORMATS_INPUT_H
#define TQ_FORMATS_INPUT_H

#include "formats/registry.h"

/* Like tq_format_of_file(), but a folder has a format too. */
const tq_format_table *tq_format_of(const char *path, int *error);

/* Fails the call and returns NULL if there is none. */
const tq_format_table *tq_format_to_read(tq_call *call, const char *path);

/* On failure too, the reader must be closed. */
tq_status tq_reader_open(tq_call *call, const tq_data *data, tq_reader **reader);
tq_status tq_reader_open_file(tq_call *call, const char *name, tq_reader **reader);

#endif
