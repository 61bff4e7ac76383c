/* A measured or simulated scan as its files hold it: projections, flats, darks and angles. */
#ifndef TQ_FORMATS_SCAN_H
#define TQ_FORMATS_SCAN_H

#include "formats/reader.h"

enum { TQ_VIEW, TQ_SLICE, TQ_DETECTOR };

/* Detector images that are some or all of the frames of an array. */
typedef struct tq_frames {
    tq_reader *reader; /* NULL if there are none */
    int axis[3];       /* the array's axis for TQ_VIEW, TQ_SLICE and TQ_DETECTOR */
    int64_t count;
    int64_t *index; /* of each frame along the view axis; NULL for all in order */
} tq_frames;

typedef struct tq_scan {
    const char *layout; /* for people: "Data Exchange", "sinograms"... */
    tq_frames projections, flats, darks;
    bool plain;       /* an array without a scan format's conventions */
    bool stack;       /* it has a slice axis */
    bool ends_at_180; /* without angles, the format runs from 0 to 180 degrees inclusive */
    double *angle;
    int64_t angles;
    tq_path angle_name;
    tq_label angle_unit; /* as the file spells it; empty if it does not */
} tq_scan;

/* On failure too, the scan must be closed. */
tq_status tq_scan_open(tq_call *call, const tq_data *data, tq_scan *scan);
void tq_scan_close(tq_call *call, tq_scan *scan);

/* Takes over a reader whose frames all count. */
void tq_frames_of(tq_frames *frames, tq_reader *reader, const int axis[3]);

static inline int64_t tq_frames_extent(const tq_frames *frames, int which) {
    return which == TQ_VIEW ? frames->count : frames->reader->shape[frames->axis[which]];
}

/* Reads frames [first, first + count) of some slices, as [slice][frame][detector], where a slice
 * takes `slice_step` values. `work` holds count * slices * detectors values. */
tq_status tq_frames_read(const tq_frames *frames, int64_t first, int64_t count, int64_t first_slice,
                         int64_t slices, double *work, double *values, int64_t slice_step);

/* hdf5_scan.c: fills the scan if the file has a scan layout, and leaves it alone otherwise. */
tq_status tq_h5_scan_open(tq_call *call, const tq_location *at, tq_scan *scan);

/* Reads all of a short array as the scan's angles, and closes the reader. */
tq_status tq_scan_take_angles(tq_call *call, tq_scan *scan, tq_reader *reader);

#endif
