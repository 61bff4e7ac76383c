/* The parts of a dataset that were never there, for which HDF5 returns a fill value. */
#ifndef TQ_FORMATS_HDF5_HDF5_HOLES_H
#define TQ_FORMATS_HDF5_HDF5_HOLES_H

#include "formats/array/reader.h"

#include <hdf5.h>

/* Warns of chunks that were never written. */
void tq_h5_warn_of_holes(const tq_reader *reader, hid_t dataset);

#endif
