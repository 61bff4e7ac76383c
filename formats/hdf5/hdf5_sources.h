/* The other files that an HDF5 file draws on: by links, by virtual datasets, or as raw storage. */
#ifndef TQ_FORMATS_HDF5_HDF5_SOURCES_H
#define TQ_FORMATS_HDF5_HDF5_SOURCES_H

#include "base/files.h"

#include <hdf5.h>

/* Opens a file for reading, without a lock, which many clusters cannot give. Negative on failure.
 */
hid_t tq_h5_open_unlocked(const char *path);

/* Claims a file as an input, with those that it links to. */
tq_status tq_h5_claim_file(tq_call *call, hid_t file);

/* Opens a dataset, and claims each file on the way to it. Negative if there is none. */
hid_t tq_h5_open_dataset(tq_call *call, hid_t place, const char *path);

/* The source of one mapping of a virtual dataset: a name that no other has; and opened, or
 * negative. */
tq_path tq_h5_source_name(hid_t dataset, hid_t creation, size_t mapping);
hid_t tq_h5_open_source(tq_call *call, hid_t dataset, hid_t creation, size_t mapping);

/* Claims all files that hold a dataset's values, through virtual datasets of any depth. Warns of
 * sources that are missing, and fails if one needs a filter that is not installed. */
tq_status tq_h5_check_sources(tq_call *call, const char *name, hid_t dataset);

#endif
