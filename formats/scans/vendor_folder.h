/* The projections that a laboratory scanner's description belongs to. */
#ifndef TQ_FORMATS_SCANS_VENDOR_FOLDER_H
#define TQ_FORMATS_SCANS_VENDOR_FOLDER_H

#include "formats/scans/scan.h"

tq_status tq_vendor_folder_open(tq_call *call, const char *description,
                                const tq_scan_options *options, tq_scan *scan);

#endif
