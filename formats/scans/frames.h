/* Detector images that are some or all of the frames of an array, in any axis order. */
#ifndef TQ_FORMATS_SCANS_FRAMES_H
#define TQ_FORMATS_SCANS_FRAMES_H

#include "formats/unpack/copy.h"

enum { TQ_MOST_DEAD_RUNS = 32 };

/* Runs of slices that are read as a blend of the slice before them and the one after. */
typedef struct tq_dead_rows {
    int count;
    tq_range run[TQ_MOST_DEAD_RUNS];
} tq_dead_rows;

/* Directions of the detector that are stored backwards. */
typedef struct tq_flips {
    bool rows, columns;
} tq_flips;

typedef struct tq_frames {
    tq_reader *reader; /* NULL if there are none */
    int axis[3];       /* the array's axis for TQ_VIEW, TQ_SLICE and TQ_DETECTOR */
    int64_t count;
    int64_t *index; /* of each frame along the view axis, rising; NULL for all */
    tq_dead_rows dead;
    tq_flips flips; /* reading undoes them */
} tq_frames;

/* Takes over a reader whose frames all count. */
void tq_frames_of(tq_frames *frames, tq_reader *reader, const int axis[3]);
void tq_frames_close(tq_call *call, tq_frames *frames);

static inline int64_t tq_frames_extent(const tq_frames *frames, int which) {
    return which == TQ_VIEW ? frames->count : frames->reader->shape[frames->axis[which]];
}

/* "view, slice, detector", in the order of the array. */
tq_label tq_axes_label(const tq_frames *frames);

/* Keeps `count` frames, from `first` on in steps. */
tq_status tq_frames_select(tq_frames *frames, int64_t first, int64_t count, int64_t step);

/* Reads frames [first, first + count) of some slices, as [slice][frame][detector], where a slice
 * takes `slice_step` values. `work` holds count * slices * detectors values. */
tq_status tq_frames_read(const tq_frames *frames, int64_t first, int64_t count, int64_t first_slice,
                         int64_t slices, double *work, double *values, int64_t slice_step);

/* Values that are not finite are bridged along their row by that function. This one leaves them as
 * NaN, for a caller who has a better way. */
tq_status tq_frames_read_with_gaps(const tq_frames *frames, int64_t first, int64_t count,
                                   int64_t first_slice, int64_t slices, double *work,
                                   double *values, int64_t slice_step);

/* Where a frame and a run of slices start in the array. */
static inline int64_t tq_stored_frame(const tq_frames *frames, int64_t k) {
    return frames->index ? frames->index[k] : k;
}

static inline int64_t tq_stored_slice(const tq_frames *frames, int64_t first, int64_t count) {
    return frames->flips.rows ? tq_frames_extent(frames, TQ_SLICE) - first - count : first;
}

/* Asks the system to fetch these slices of a plain file of projections. A scan that is larger than
 * memory would else come from the disk a few rows at a time. */
void tq_frames_foresee(const tq_frames *frames, int64_t first_slice, int64_t slices);

/* The mean of all frames, as [slice][detector], if there are any. `work` and `frame` hold as
 * many values. */
void tq_frames_average(const tq_frames *frames, int64_t first_slice, int64_t slices, double *work,
                       double *frame, double *mean);

#endif
