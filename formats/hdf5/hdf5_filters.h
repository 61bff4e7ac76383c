/* Compression filters that HDF5 loads as plug-ins. */
#ifndef TQ_FORMATS_HDF5_HDF5_FILTERS_H
#define TQ_FORMATS_HDF5_HDF5_FILTERS_H

#include "formats/array/reader.h"

#include <hdf5.h>

/* Makes sure that the filters in a dataset's creation list can run, or fails with the way to get
 * them. `name` is the dataset's, for the message. */
tq_status tq_h5_require_filters(tq_call *call, const char *name, hid_t creation);

#endif
