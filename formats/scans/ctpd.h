/* Helical projections in DICOM-CT-PD files. */
#ifndef TQ_FORMATS_SCANS_CTPD_H
#define TQ_FORMATS_SCANS_CTPD_H

#include "formats/scans/scan.h"

/* Takes the geometry from a folder of DICOM-CT-PD projections, and leaves other scans alone. */
tq_status tq_ctpd_details(tq_call *call, tq_scan *scan);

#endif
