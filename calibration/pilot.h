/* The pilot: a small copy of a scan's line integrals, on which its faults are fitted. */
#ifndef TQ_CALIBRATION_PILOT_H
#define TQ_CALIBRATION_PILOT_H

#include "base/matrix.h"

/* Each value is a triangular mean of the detector's pixels. Unlike a plain bin, that keeps a
 * centroid exact, and so shows shifts of a small part of a bin. */
typedef struct tq_pilot {
    int64_t rows, views, columns;
    int64_t row_bin, column_bin;     /* pixels of the detector from one value to the next */
    int64_t first_row, first_column; /* of the detector, at the first value */
    float *values;                   /* [row][view][column] */
    double *angle;                   /* degrees, which only rise or only fall */
    int64_t *view;                   /* each one's number in the scan */
} tq_pilot;

/* Gives a pilot whose sizes are set its memory. On failure too, it must be freed. */
tq_status tq_pilot_create(tq_call *call, tq_pilot *pilot);
void tq_pilot_free(tq_call *call, tq_pilot *pilot);

static inline int64_t tq_pilot_rays(const tq_pilot *p) {
    return p->views * p->columns;
}

/* The detector's row at its middle. */
static inline double tq_middle_of(const tq_pilot *p) {
    return (double)p->first_row + 0.5 * (double)((p->rows - 1) * p->row_bin);
}

/* The sinogram of a row. The outermost rows stand for all beyond them. */
static inline float *tq_pilot_row(const tq_pilot *p, int64_t row) {
    return p->values + tq_clamp(row, 0, p->rows - 1) * tq_pilot_rays(p);
}

/* Adds `weight` times a line of the detector, which starts at the pilot's first column. */
void tq_pilot_add(const tq_pilot *pilot, int64_t row, int64_t view, double weight,
                  const double *line);

/* Where the object lies on the detector, in any view. */
typedef struct tq_outline {
    double first, last; /* the pilot's columns */
    bool is_cut[2];     /* by the left end, and by the right */
    double peak;        /* its highest line integral */
} tq_outline;

static inline bool tq_is_whole(const tq_outline *o) {
    return !o->is_cut[0] && !o->is_cut[1];
}

tq_outline tq_outline_of(tq_call *call, const tq_pilot *pilot, tq_range rows);

/* Fills `moved`, which has the same sizes. Each view is moved back by its shift in the detector's
 * columns and rows, and then blurred over `blur` rows of the pilot to each side. */
tq_status tq_pilot_move(tq_call *call, const tq_pilot *pilot, const double *const shift[2],
                        int64_t blur, const tq_pilot *moved);

#endif
