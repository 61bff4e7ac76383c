/* A scan as a job sees it: its files, what is selected from them, and what is to be corrected. */
#ifndef TQ_JOBS_SCAN_SINOGRAMS_H
#define TQ_JOBS_SCAN_SINOGRAMS_H

#include "base/float_store.h"
#include "jobs/prepare/corrections.h"
#include "jobs/scan/cone_scan.h"
#include "jobs/scan/fields.h"
#include "jobs/scan/helical_scan.h"
#include "jobs/scan/revision.h"

typedef struct tq_sinograms {
    tq_call *call;
    tq_scan scan;
    tq_scan_options options;
    struct {
        const tq_data *data;
        tq_scan_options options;
        const tq_geometry *expected;
    } opened_with;
    tq_revision revision;
    tq_path calibration_file; /* where that is kept for resuming; may be empty */
    bool keeps_beam;          /* the method could not take a cone that is found */
    bool keeps_stripes;       /* its results are fixed, and so stripes go only if --rings asks */
    bool is_surveyed;
    tq_range unpacked[2]; /* the rows that the survey has left readable */
    tq_scan_facts facts;  /* before any selecting or binning */
    tq_values values;     /* never TQ_VALUES_AUTO */
    tq_corrections corrections;
    tq_helical *helical; /* if set, its slices are rebinned to fans, which the facts describe */
    tq_cone_scan *cone;

    /* What comes out: `bins` detectors, the first at `shift` in the binned row. */
    int64_t slices, kept_views, bins;
    tq_range filled; /* the slices that show an object, if most of the others are known not to */
    int64_t views;   /* those that are read, with any useless ones */
    double shift;
    _Atomic int64_t repaired;  /* values that had no logarithm */
    _Atomic double *roughness; /* of each slice that has been read, relative to its size; else 0 */
    int64_t bins_in_a_pixel;

    /* Once the early steps have run on all of `rows`, they are read from here:
     * [view][row][detector]. */
    tq_float_store prepared;
    double paganin_length;

    /* Likewise some of the slices of a tilted scan, as they are before any step. */
    tq_float_store upright;
    tq_range upright_rows;

    bool marks_bad_rays; /* they are read as NaN, and not interpolated */
    bool has_reported_gaps;
    uint64_t file_stamps; /* differ once a file of the scan has been changed */
    void *lane;           /* for the calling thread, and those that help it */
    int64_t lane_bytes;

    tq_fields fields;
    tq_range rows; /* of the detector, that can be read */
} tq_sinograms;

/* The geometry, if known, tells a transposed array from a wrong one. On failure too, close. */
tq_status tq_sinograms_open(tq_call *call, const tq_data *data, const tq_scan_options *options,
                            const tq_geometry *expected, tq_sinograms *sinograms);
void tq_sinograms_close(tq_sinograms *sinograms);

/* Opens the same files as `earlier` with its revision, which it takes over. */
tq_status tq_sinograms_open_revised(tq_sinograms *earlier, tq_sinograms *sinograms);

/* Makes each view's shares of the flat fields, by fields.by_group and the revision's patterns. */
tq_status tq_share_out_flats(tq_sinograms *sinograms);

/* For --save-shifts. The first fails now if the second could not write the file later. */
tq_status tq_check_saved_shifts(const tq_sinograms *sinograms);
tq_status tq_save_shifts(const tq_sinograms *sinograms);

/* Whether a slope of the centre is what a turned camera would give: up to 6 degrees, in its rows.
 */
static inline bool tq_is_camera_tilt(const tq_sinograms *s, double slope) {
    return s->cone || (!s->scan.plain && slope * slope < 0.105 * 0.105);
}

/* Laminography and poses have no row that is a slice's sinogram. */
static inline bool tq_has_sinograms(const tq_sinograms *s) {
    return !s->cone || tq_is_plain_cone(&s->cone->whole);
}

/* The row at which the centre is given, and about which a tilt turns. */
static inline double tq_middle_row(const tq_sinograms *s) {
    return s->cone ? tq_level_row(s->cone)
                   : 0.5 * (double)(tq_frames_extent(&s->scan.projections, TQ_SLICE) - 1);
}

/* The detector's row for a slice. */
static inline int64_t tq_row_of_slice(const tq_sinograms *s, int64_t slice) {
    return s->options.slices.first + slice * tq_max(1, s->options.slices.step);
}

/* The slices that are to be reconstructed. */
static inline int64_t tq_slices_wanted(const tq_sinograms *s) {
    return s->cone ? s->cone->slices : s->slices;
}

#endif
