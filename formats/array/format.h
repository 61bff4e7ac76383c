/* What each file format provides. */
#ifndef TQ_FORMATS_ARRAY_FORMAT_H
#define TQ_FORMATS_ARRAY_FORMAT_H

#include "formats/array/csr.h"
#include "formats/array/reader.h"
#include "formats/array/writer_state.h"

typedef struct tq_format_table {
    const char *name;
    const char *extensions[8];
    const char *magic[5]; /* a file starts with one of these; a question mark is a zero byte */
    bool holds_several;   /* "file:name" picks an array */
    bool has_double;
    const char *folder_pattern; /* if it writes a stack as a folder: the names of the files */

    bool has_bits, compresses;
    /* If not NULL, the entry that writes it when that takes a second pass over the values. */
    const struct tq_format_table *encoded;
    bool has_window; /* so that a range applies */
    /* For an output that is not one file or folder. The first fails unless it is free or may be
     * replaced; its spec is NULL until that is known. The second names its hidden files. */
    tq_status (*check)(tq_call *call, const char *path, const tq_array_spec *spec);
    tq_path (*place)(tq_call *call, const char *path, const tq_array_spec *spec);

    tq_status (*open)(tq_reader *reader, const tq_location *at);
    /* Says whether the array is sparse, and if so feeds it to the sink. */
    tq_status (*read_sparse)(tq_call *call, const tq_location *at, const tq_entry_sink *sink,
                             bool *sparse);

    /* Checks that the array suits the format. Without `encode`, it also writes all of the file but
     * the values, and sets writer->raw.offset to where they go. */
    tq_status (*begin)(tq_writer *writer, const char *inside);
    /* Makes and publishes the output from the values in writer->raw. */
    tq_status (*encode)(tq_writer *writer);
} tq_format_table;

extern const tq_format_table tq_npy_format, tq_hdf5_format, tq_mtx_format, tq_png_format,
    tq_table_format, tq_tiff_format, tq_mat_format, tq_dicom_format, tq_folder_format,
    tq_encoded_tiff_format, tq_tiff_series_format, tq_zarr_format, tq_mrc_format;

/* Opens a file that is known to have this format. On failure too, the reader must be closed. */
static inline tq_status tq_reader_open_as(tq_call *call, const tq_format_table *format,
                                          const char *name, const tq_location *at,
                                          tq_reader **reader) {
    *reader = tq_reader_new(call, name);
    if (!*reader)
        return call->status;
    (*reader)->format = format->name;
    return format->open(*reader, at);
}

#endif
