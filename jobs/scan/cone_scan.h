/* The scan of a volume as a job reads it: a cone beam, laminography or poses. Until a narrow cone
 * is rebinned, its detector's rows pass for slices. */
#ifndef TQ_JOBS_SCAN_CONE_SCAN_H
#define TQ_JOBS_SCAN_CONE_SCAN_H

#include "base/float_store.h"
#include "formats/scans/scan.h"
#include "matgen/cone.h"

typedef struct tq_cone_scan {
    tq_call *call;
    tq_geometry described, fan; /* descriptions, which borrow their angles */
    tq_geometry whole;          /* complete and binned; final once the scan has been examined */
    int64_t bin;
    bool suits_fbp;
    double rival_row; /* before binning, another row that may lie in the source's plane; or NaN */
    tq_range wanted;  /* of the volume's slices, with its end and step */
    int64_t slices;
    tq_range rows; /* of the binned detector, that those need */

    tq_range surveyed;   /* of the stored rows: those, and what their corrections need */
    bool middle_will_do; /* the job reads only the rows that are examined */

    double *fan_cosine; /* once it is rebinned: for each column before binning */
} tq_cone_scan;

/* The description that a scanner's own file gives. */
tq_geometry tq_cone_of_vendor(const tq_vendor_scan *vendor, const tq_scan_options *options);

/* Takes what `described`, which may be NULL, leaves open from the scan's own files. Unless it is
 * NaN, `level_row` is the row in the source's plane. */
tq_status tq_cone_scan_open(tq_call *call, const tq_scan *scan, const tq_scan_facts *facts,
                            const tq_geometry *described, const tq_scan_options *options,
                            double level_row, tq_cone_scan **cone);
void tq_cone_scan_close(tq_cone_scan *cone);

/* Takes the examined fan, whose angles it borrows. */
tq_status tq_cone_scan_finish(tq_cone_scan *cone, const tq_geometry *fan,
                              const tq_scan_options *options);

/* The row of the source's plane, before binning. */
static inline double tq_level_row(const tq_cone_scan *cone) {
    return cone->whole.helix.center_row * (double)cone->bin + 0.5 * (double)(cone->bin - 1);
}

/* Exchanges that row and its rival. */
void tq_take_rival_row(tq_cone_scan *cone);

/* Gets ready for the next function. The fan's first bin is at `shift` in a binned row of `columns`
 * stored ones. */
tq_status tq_cone_scan_begin_fans(tq_cone_scan *cone, int64_t columns, double shift);

/* One view of a slice as a fan: each column takes the ray that passes the axis at the slice's
 * height. `prepared` holds these rows of the view from `offset` on. `work` takes one row. */
tq_status tq_rebin_cone_view(const tq_cone_scan *cone, const tq_float_store *prepared,
                             int64_t offset, tq_range rows, int64_t slice, tq_matrix result,
                             float *work);

#endif
