/* The energy, the distances and the size of a pixel, where beamlines keep them. */
#ifndef TQ_FORMATS_SCANS_HDF5_OPTICS_H
#define TQ_FORMATS_SCANS_HDF5_OPTICS_H

#include "formats/hdf5/hdf5_file.h"
#include "formats/scans/scan.h"

/* `data` is the path of the projections. A length counts only if it has a unit. */
void tq_h5_read_optics(hid_t file, const char *data, tq_scan *scan);

#endif
