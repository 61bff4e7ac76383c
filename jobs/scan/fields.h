/* The flats and darks of a few slices, as means without their bright spots and stray frames. */
#ifndef TQ_JOBS_SCAN_FIELDS_H
#define TQ_JOBS_SCAN_FIELDS_H

#include "base/team.h"
#include "formats/scans/scan.h"

enum { TQ_MOST_FLAT_GROUPS = 64, TQ_MOST_FLAT_PATTERNS = 6 };

/* The ways in which the flats vary, each as a weighted sum of some of them. */
typedef struct tq_flat_patterns {
    int count;
    int64_t flats;  /* spread evenly over all */
    double *weight; /* [pattern][flat] */
} tq_flat_patterns;

static inline int64_t tq_flat_of_patterns(const tq_scan *scan, int64_t flats, int64_t k) {
    return k * scan->flats.count / flats;
}

enum {
    TQ_FIELD_SPOTS,
    TQ_SHADED_FLATS,
    TQ_LIT_DARKS,
    TQ_BLIND_COLUMNS,
    TQ_FLICKERING_PIXELS,
    TQ_FIELD_FAULTS
};

typedef struct tq_fields {
    /* Flats that share an array with the projections come in groups, between runs of those. */
    int64_t groups, group_start[TQ_MOST_FLAT_GROUPS + 1];
    bool by_group; /* else all flats make one mean */

    tq_flat_patterns patterns; /* borrowed; they follow the groups */

    bool corrects;                         /* else their faults are only counted */
    _Atomic int64_t seen[TQ_FIELD_FAULTS]; /* so far */
    bool reported[TQ_FIELD_FAULTS];
} tq_fields;

static inline int64_t tq_flat_count(const tq_fields *fields) {
    return fields->groups + fields->patterns.count;
}

void tq_fields_find_groups(const tq_scan *scan, tq_fields *fields);

/* One thread's means. Without flats, `flat` is the scan's white level, or else all ones. */
typedef struct tq_field_rows {
    tq_fields *all;
    int64_t step;        /* from one group's means to the next */
    double *flat, *dark; /* [group or pattern][slice][detector] and [slice][detector] */
    double *frames, *work;
} tq_field_rows;

/* With room for this many slices. */
tq_field_rows tq_field_rows_in(tq_lane *lane, const tq_scan *scan, tq_fields *fields,
                               int64_t slices);
tq_status tq_fields_read(const tq_scan *scan, int64_t first_slice, int64_t slices,
                         const tq_field_rows *rows);

/* The findings on the faults that have been read so far, each once. */
void tq_fields_report(tq_call *call, const char *scan_name, tq_fields *fields);

/* Sets a view's share of each group of flats, by the time at which it was taken. */
void tq_share_among_flats(const tq_scan *scan, const tq_fields *fields, int64_t view,
                          double *share);

#endif
