/* Writes an array as the one dataset of an HDF5 file. */
#ifndef TQ_FORMATS_HDF5_HDF5_WRITE_H
#define TQ_FORMATS_HDF5_HDF5_WRITE_H

#include "formats/array/format.h"

#define TQ_DEFAULT_DATASET "/data"

tq_status tq_h5_begin_output(tq_writer *writer, const char *inside);

extern const tq_format_table tq_compressed_hdf5_format;

#endif
