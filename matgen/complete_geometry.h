/* From the description of any beam to the geometry of one slice. */
#ifndef TQ_MATGEN_COMPLETE_GEOMETRY_H
#define TQ_MATGEN_COMPLETE_GEOMETRY_H

#include "matgen/geometry.h"

/* Makes a full, checked geometry from a description, a scan (or NULL) and the options. A helical
 * description gives the fan that its slices are rebinned to. */
tq_status tq_geometry_complete(tq_call *call, const tq_geometry *described,
                               const tq_scan_facts *scan, const tq_scan_options *options,
                               tq_geometry *geometry);

#endif
