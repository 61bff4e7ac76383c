/* The angles and the pixel of an electron microscope's tilt series. */
#ifndef TQ_FORMATS_SCANS_TILT_SERIES_H
#define TQ_FORMATS_SCANS_TILT_SERIES_H

#include "formats/scans/scan.h"

/* The projections are those of the MRC file at `path`. */
tq_status tq_tilt_series_details(tq_call *call, const char *path, bool needs_angles, tq_scan *scan);

#endif
