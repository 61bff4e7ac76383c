/* What the checks of a scan share. examine.c lists them in order. */
#ifndef TQ_JOBS_EXAMINE_EXAMINATION_H
#define TQ_JOBS_EXAMINE_EXAMINATION_H

#include "imaging/center.h"
#include "jobs/context/job.h"
#include "jobs/examine/row_signals.h"
#include "jobs/scan/sinogram_reading.h"

enum { TQ_SAMPLE_SLICES = 3 };

#define TQ_SURE_CONFIDENCE 0.8 /* what a centre needs to contradict the user */

/* What calibration can revise. */
typedef enum tq_candidate {
    TQ_AXES,
    TQ_FLAT_PATTERNS,
    TQ_ARC,
    TQ_SOURCE,
    TQ_LEVEL_ROW,
    TQ_CONE_ROLL,
    TQ_BEAM_HARDENING,
    TQ_SHIFTS,
    TQ_CANDIDATES
} tq_candidate;

/* Each revision starts the examination anew. This is what lasts. */
typedef struct tq_history {
    bool is_revised; /* by this round */
    int fits[TQ_CANDIDATES];
    bool moves[2]; /* the views do, sideways and upwards */
    struct {
        tq_label kind; /* empty if the candidate has changed nothing */
        char text[TQ_MESSAGE];
    } finding[TQ_CANDIDATES];
    double
        last_roll[2]; /* the change of a cone's roll that was fitted, and the one that was made */
    int axes_tried;   /* how many other orders */
    bool axes_are_on_trial, must_be_whole;
} tq_history;

typedef struct tq_examination {
    tq_context *context;
    tq_call *call;
    tq_sinograms *scan;
    const char *name;
    const tq_geometry *described; /* never NULL */
    bool has_geometry;            /* else `described` is only what the files say */
    bool has_fixed_rays;          /* those of a pixel factor */
    const char *hindrance;        /* why nothing may be corrected; NULL if it may */

    tq_history *history;

    tq_stack sample;               /* as stored at first, then corrected and without the margins */
    int64_t row[TQ_SAMPLE_SLICES]; /* of the detector, for each of its slices */
    double *open_beam, *dark;      /* the sample's mean flat above its mean dark, and that dark */
    tq_row_signal *row_signal;     /* NULL until it is needed */
    tq_noise_curve noise;
    double air; /* the sample's mean level of air; NaN if it shows none */

    bool is_truncated;
    bool has_found_center, has_wrong_angles, removes_stripes;
    tq_center shown;   /* by the data, whichever is used, as a column of the whole detector */
    bool is_off_plane; /* a cone's sample, whose rows are then only roughly fans */

    tq_geometry rays; /* of the sample, once the angles are settled; it then lacks useless views */
    tq_scan_options options; /* with the centre, once that is found */
    tq_geometry *geometry;   /* the result */
} tq_examination;

typedef tq_status tq_check_fn(tq_examination *e);

/* Before the sample is read. */
tq_check_fn tq_doubt_axes, tq_sample_lit_rows;

/* On the sample as it is stored. */
tq_check_fn tq_check_references, tq_check_values, tq_check_dead_rows, tq_check_lit_rows,
    tq_check_saturation, tq_check_margins, tq_check_dark_corners, tq_check_views;

/* On line integrals. */
tq_check_fn tq_check_filled_slices, tq_check_flat_groups, tq_check_air, tq_check_missing_air,
    tq_check_sign, tq_check_zingers, tq_check_arc;

/* With the rays. */
tq_check_fn tq_check_stored_angles, tq_check_uneven_air, tq_check_central_row, tq_check_sense,
    tq_check_tilt, tq_look_for_center, tq_check_rings, tq_check_center;

/* With the finished geometry. */
tq_check_fn tq_check_offset_axis, tq_check_truncation, tq_seek_rings, tq_settle_rings, tq_calibrate;

/* Reports a fault as corrected by `cure`, and returns true. Or, if the scan must stay as it is, it
 * warns. `override` is the option that decides otherwise. The rest is the evidence. */
bool tq_may_correct(const tq_examination *e, const char *kind, const char *cure,
                    const char *override, const char *format, ...) TQ_PRINTF(5);

/* The same for a candidate of calibration, whose caller then changes the scan's revision. The
 * examination starts again with that, and reports it. */
bool tq_may_revise(const tq_examination *e, tq_candidate candidate, const char *kind,
                   const char *cure, const char *override, const char *format, ...) TQ_PRINTF(6);

/* Whether neither the files, the geometry nor the options give the angles. */
static inline bool tq_arc_is_open(const tq_examination *e) {
    return e->scan->scan.angles_assumed && !e->described->angle && !tq_spells_arc(e->described);
}

/* The columns at each end that would be unlit, if the stored sample were intensities. */
tq_status tq_find_margins(const tq_examination *e, int64_t margin[2]);

/* Chooses the sample's rows: evenly over the filled slices, or for a cone at the source's plane. */
void tq_spread_sample(tq_examination *e);

tq_status tq_need_row_signals(tq_examination *e);

/* Reads the sample as it is stored, with its flats and darks. */
tq_status tq_read_stored_sample(tq_examination *e);

/* Reads the sample with the corrections so far, or one slice of it from any row. */
tq_status tq_read_sample(tq_examination *e);
tq_status tq_read_sample_slice(tq_examination *e, int64_t slice, int64_t row);

/* Reads it, and measures its noise anew. */
tq_status tq_renew_sample(tq_examination *e);

/* Takes the useless views out of a geometry that has all those that are read. */
void tq_drop_useless_angles(const tq_sinograms *scan, tq_geometry *geometry);

/* The deviation of one value in air. */
static inline double tq_noise_of_air(const tq_examination *e) {
    return e->noise.deviation[0];
}

/* Whether the centre is to come from the data. */
static inline bool tq_center_is_open(const tq_examination *e) {
    tq_choice choice = e->options.center_choice;
    return e->has_found_center || choice == TQ_FROM_DATA ||
           (choice == TQ_DEFAULT && !e->has_geometry);
}

/* Of some of the sample's slices, as a column of the whole detector. */
tq_center tq_center_of_sample(const tq_examination *e, const tq_stack *slices);

#endif
