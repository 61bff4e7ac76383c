/* An uncompressed array of up to three axes, in a file or in memory. Most formats come down to this
 * after their header. */
#ifndef TQ_FORMATS_ARRAY_RAW_H
#define TQ_FORMATS_ARRAY_RAW_H

#include "base/matrix.h"

/* A part of an array. Arrays of fewer axes have leading axes of length 1. */
typedef struct tq_box {
    int64_t start[3], count[3];
} tq_box;

static inline int64_t tq_volume(const int64_t count[3]) {
    return tq_product(tq_product(count[0], count[1]), count[2]);
}

static inline tq_box tq_whole(const int64_t shape[3]) {
    return (tq_box){{0}, {shape[0], shape[1], shape[2]}};
}

/* Steps through `whole` in parts of at most `most` values that are multiples of `unit` where they
 * can be. Begin with a zeroed *part. False at the end. */
bool tq_next_box(tq_box whole, const int64_t unit[3], int64_t most, tq_box *part);

typedef struct tq_element {
    int kind; /* 'f', 'i' or 'u' */
    int size; /* bytes */
    bool big_endian;
} tq_element;

static inline tq_element tq_element_of(tq_type type) {
    int whole = (int)type - TQ_UINT8; /* they come in pairs, of rising size */
    if (whole >= 0)
        return (tq_element){whole % 2 ? 'i' : 'u', 1 << whole / 2, false};
    return (tq_element){'f', (int)tq_type_size(type), false};
}

/* The smaller of our types that loses nothing of such an element. */
static inline tq_type tq_exact_type(tq_element e) {
    return e.size < 4 || (e.size == 4 && e.kind == 'f') ? TQ_FLOAT32 : TQ_FLOAT64;
}

static inline bool tq_same_element(tq_element a, tq_element b) {
    return a.kind == b.kind && a.size == b.size && a.big_endian == b.big_endian;
}

bool tq_element_is_known(tq_element element);
tq_label tq_element_label(tq_element element);

/* Converts `count` packed elements to doubles `step` apart. */
void tq_decode(tq_element element, const void *bytes, int64_t count, double *values, int64_t step);

/* The reverse, for little-endian elements other than half and long floats. Returns whether they
 * hold the values exactly. */
bool tq_encode(tq_element element, const double *values, int64_t count, void *bytes);

/* The element in which a copy keeps such values: their own, if tq_encode() can write it. */
tq_element tq_kept_element(tq_element element);

typedef struct tq_raw {
    tq_call *call;
    const char *name;
    char *memory; /* or NULL, and then: */
    int fd;
    int64_t offset;
    tq_element element;
    int64_t stride[3]; /* in elements */
} tq_raw;

void tq_raw_set_order(tq_raw *raw, const int64_t shape[3], bool fortran);

/* `values` is in C order. Only little-endian floats can be written. */
tq_status tq_raw_read(const tq_raw *raw, tq_box box, double *values);
tq_status tq_raw_write(const tq_raw *raw, tq_box box, const double *values);

#endif
