/* Opens a scan in any layout. */
#ifndef TQ_FORMATS_SCANS_SCAN_OPEN_H
#define TQ_FORMATS_SCANS_SCAN_OPEN_H

#include "formats/scans/scan.h"

/* Uses the options that name files and axes. On failure too, the scan must be closed. */
tq_status tq_scan_open(tq_call *call, const tq_data *data, const tq_scan_options *options,
                       tq_scan *scan);

#endif
