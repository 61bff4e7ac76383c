/* MATLAB files, through matio. */
#ifndef TQ_FORMATS_NUMERIC_MAT_H
#define TQ_FORMATS_NUMERIC_MAT_H

#include "formats/scans/scan.h"

/* Takes the angles and the scanner from a "parameters" struct beside the sinogram, as the data
 * sets of the University of Helsinki have. Does nothing if there is none. */
tq_status tq_mat_scan_details(tq_call *call, const tq_location *at, tq_scan *scan);

#endif
