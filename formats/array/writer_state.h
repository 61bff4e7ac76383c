/* An output as a format sees it. formats/writer.h opens and fills it. */
#ifndef TQ_FORMATS_ARRAY_WRITER_STATE_H
#define TQ_FORMATS_ARRAY_WRITER_STATE_H

#include "base/output.h"
#include "formats/array/raw.h"
#include "formats/array/scale.h"

typedef struct tq_array_spec {
    int axes;
    int64_t shape[3];
    tq_type type;      /* formats without float64 take float32 */
    double pixel_size; /* 0 if it is not an image; like all lengths here, in the geometry's units */
    tq_scale scale;
    double water;                      /* the value that is 0 HU; 0 if unknown */
    bool is_difference;                /* pictures then show zero as grey */
    const char *history;               /* JSON on how it was made, or NULL */
    double first_slice, slice_spacing; /* along the axis; a spacing of 0 is the pixel size */

    int bits;        /* 8 or 16 for whole numbers, in a format that has them */
    double *range;   /* NULL, or the values that become black and white; equal ones are chosen */
    double *clipped; /* NULL, or receives the share of the values that lay outside that */
    bool compress;
    bool may_bypass_cache; /* the system's, for large slices */
    tq_range slices;       /* where they lie in the whole volume */
    const double *labels;  /* NULL, or a number that names each slice */

    /* For resuming: a hash of all that decides the values, and a list saved with each commit. */
    uint64_t key;
    uint64_t
        stamp; /* the part of that which ranks need not agree on: of the files that were read */
    double *notes;
    int64_t note_count;
    int64_t whole_side, first_row, first_column; /* if the images are a region of larger ones */
} tq_array_spec;

/* As an output records it, along axis 0 for z, 1 for y or 2 for x. */
static inline double tq_voxel_size(const tq_array_spec *spec, int axis) {
    double pixel = spec->pixel_size > 0 ? spec->pixel_size : 1;
    return tq_true_length(spec->scale,
                          axis == 0 && spec->slice_spacing > 0 ? spec->slice_spacing : pixel);
}

/* Past the page cache, workers write at once and copy nothing; through it, they take turns at the
 * file's lock. That needs slices of whole pages, and is worth it for large ones. Returns the bytes
 * to which a format should then align its values, or else `usual`. */
enum { TQ_DIRECT_ALIGNMENT = 4096 };

static inline int64_t tq_value_alignment(const tq_array_spec *spec, int64_t usual) {
    int64_t bytes = spec->shape[1] * spec->shape[2] * tq_type_size(spec->type);
    bool suits = spec->type == TQ_FLOAT32 && !spec->bits && bytes >= TQ_MIB &&
                 bytes % TQ_DIRECT_ALIGNMENT == 0;
    return spec->may_bypass_cache && suits ? TQ_DIRECT_ALIGNMENT : usual;
}

typedef struct tq_writer {
    tq_call *call;
    tq_path name;
    const char *inside; /* the part of that which names an array in the file, or NULL */
    tq_array_spec spec;
    const struct tq_format_table *format; /* NULL for memory */
    tq_output values;                     /* becomes the output, unless the format encodes it */
    tq_raw raw; /* of whole numbers, if those are wanted and their range is known from the start */
    _Atomic int64_t levelled,
        clipped;       /* values that became whole numbers, and lay outside the range */
    int direct_fd;     /* the same file past the page cache; else negative */
    int64_t committed; /* notes, and the parts of the array that they stand for */
    double committed_at;
    bool guest; /* in the leader's file */
} tq_writer;

/* The middle of the first voxel, in true lengths. The axis of rotation is at 0, and the second of
 * the three axes runs down the image. */
static inline double tq_origin_of(const tq_array_spec *spec, int axis) {
    if (axis == 0)
        return tq_true_length(spec->scale, spec->first_slice);
    int64_t side = spec->whole_side ? spec->whole_side : spec->shape[axis];
    int64_t first = axis == 1 ? spec->first_row : spec->first_column;
    return tq_voxel_size(spec, axis) * ((double)first - (double)(side - 1) / 2);
}

#endif
