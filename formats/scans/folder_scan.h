/* A scan as a folder of pictures. Its parts may be in sub-folders. */
#ifndef TQ_FORMATS_SCANS_FOLDER_SCAN_H
#define TQ_FORMATS_SCANS_FOLDER_SCAN_H

#include "formats/scans/scan.h"

/* Opens the projections. Then finds the flats, darks and angles that the options do not name. */
tq_status tq_folder_scan_open(tq_call *call, const char *folder, const tq_scan_options *options,
                              tq_scan *scan);

#endif
