/* A helical scan as a job reads it: its complete geometry, and its projections prepared. */
#ifndef TQ_JOBS_SCAN_HELICAL_SCAN_H
#define TQ_JOBS_SCAN_HELICAL_SCAN_H

#include "base/team.h"
#include "formats/scans/scan.h"
#include "jobs/context/json.h"
#include "matgen/helix.h"

typedef struct tq_helical {
    tq_call *call;
    const tq_scan *scan;
    tq_geometry geometry;
    tq_geometry fan; /* describes the rebinned slices */
    tq_cone_port port;

    double (*shift)[2]; /* of each stored view, in columns and in rows; or NULL */
    bool intensities, reversed_rows, reversed_columns;
    _Atomic int64_t *repaired;
    double z_first, z_last;                           /* of the slices in use */
    double *work, *cosine, *flat, *dark, *whole_view; /* all but the first [row][detector] */
} tq_helical;

/* Takes what `described`, which may be NULL, leaves open from the scan's own files. */
tq_status tq_helical_open(tq_call *call, const tq_scan *scan, const tq_geometry *described,
                          const tq_scan_options *options, tq_helical **helical);
void tq_helical_close(tq_helical *helical);

/* Whether a description is that of the rebinned slices, as `info -o` writes it for `factor`. */
bool tq_is_fan_of(const tq_helical *helical, const tq_geometry *described);

/* The views that the slices from `first` to `last` may need. Only those slices can then be made. */
tq_range tq_helical_views(tq_helical *helical, int64_t first, int64_t last);

/* Readies the port, once the scan's frames have been surveyed. */
tq_status tq_helical_prepare(tq_helical *helical, bool intensities, _Atomic int64_t *repaired);

/* Makes `own` a copy for one more thread, whose buffers lie in the lane. */
void tq_helical_in(tq_lane *lane, const tq_helical *helical, tq_helical *own);

/* Notes it if the cone is too wide for rebinning to be trusted. */
void tq_helical_warn_of_cone(const tq_helical *helical);

/* For reports, and for the history of an output. */
json_t *tq_json_helix(const tq_geometry *geometry);

#endif
