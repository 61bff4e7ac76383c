/* The parts of a dataset that were never there, for which HDF5 returns a fill value. */
#ifndef TQ_FORMATS_NUMERIC_HDF5_HOLES_H
#define TQ_FORMATS_NUMERIC_HDF5_HOLES_H

#include "formats/array/reader.h"

#include <hdf5.h>

/* Warns of a virtual dataset's missing sources, and of chunks that were never written. */
/* Warns of such parts, and fails if a source needs a missing filter. */
tq_status tq_h5_check_sources(const tq_reader *reader, hid_t dataset);

#endif
