/* Scans in HDF5 files: Data Exchange and NeXus. */
#ifndef TQ_FORMATS_SCANS_HDF5_SCAN_H
#define TQ_FORMATS_SCANS_HDF5_SCAN_H

#include "formats/scans/scan.h"

/* Fills the scan if the file has a scan layout, and leaves it alone otherwise. */
tq_status tq_h5_scan_open(tq_call *call, const tq_location *at, const char *keys, tq_scan *scan);

#endif
