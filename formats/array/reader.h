/* Reads boxes of doubles from an array of any format. */
#ifndef TQ_FORMATS_ARRAY_READER_H
#define TQ_FORMATS_ARRAY_READER_H

#include "base/files.h"
#include "formats/array/raw.h"

/* The public handle. */
struct tq_data {
    tq_path name;
    enum { TQ_FILE, TQ_ARRAY, TQ_SPARSE, TQ_RESULT } kind;
    void *values;
    tq_type type;
    int axes;
    int64_t shape[3], stride[3];
    tq_sparse_arrays sparse;
    tq_allocate_fn *allocate;
    void *user;
};

/* Makes `data` describe an array. NULL strides mean C order. */
void tq_data_set_array(tq_data *data, void *values, tq_type type, int axes, const int64_t *shape,
                       const int64_t *strides);

static inline bool tq_is_file(const tq_data *data) {
    return data->kind == TQ_FILE;
}

/* "scan.h5:/exchange/data" is a file and an array inside it. */
typedef struct tq_location {
    tq_path file;
    const char *inside; /* points into the name; NULL if it names none */
} tq_location;

typedef struct tq_reader tq_reader;

/* A box of an array, unpacked in C order. */
typedef struct tq_piece {
    tq_box box;
    tq_element element;
    void *values;
    void *work; /* the decoder's */
    bool lossy; /* the element could not hold all of the values */
} tq_piece;

typedef struct tq_decoder_needs {
    int64_t work, allocates; /* bytes */
} tq_decoder_needs;

/* How workers unpack the pieces of a format whose `read` is for one thread. */
typedef struct tq_decoder {
    /* May be NULL. It comes first, and may change the reader: drop its decoder, or find that the
     * file can be read by any thread as it is. */
    tq_status (*begin)(tq_reader *reader);
    tq_decoder_needs (*needs)(const tq_reader *reader, const int64_t piece[3]);
    void (*fetch)(tq_reader *reader, tq_piece *piece); /* on the calling thread; may be NULL */
    void (*decode)(tq_reader *reader, tq_piece *piece);
} tq_decoder;

struct tq_reader {
    tq_call *call;
    tq_path name;
    const char *format;
    int axes;
    int64_t shape[3];
    tq_element element; /* as stored */
    int64_t unit[3];    /* reading any of a box this size costs as much as reading it all */
    bool allocates;     /* while it reads; so it is spooled before a cache takes the budget */

    atomic_bool had_gaps; /* its user has met values that are not finite */

    double pixel_size; /* 0 if the file does not say */
    tq_label gap;      /* for a folder: the first number missing from its files' names */
    void *owned;       /* memory behind `raw` */

    tq_raw raw; /* used unless `read` is set */
    tq_status (*read)(tq_reader *reader, tq_box box, double *values);
    /* May be NULL. Gives the elements as they are, or does nothing and returns false. */
    bool (*read_stored)(tq_reader *reader, tq_box box, void *elements);
    bool any_thread;           /* may call `read` */
    bool is_copy;              /* of the part that was unpacked; the rest cannot be read */
    const tq_decoder *decoder; /* may be NULL */
    int64_t least_piece[3];    /* if it is more than the unit */
    void (*close)(tq_reader *reader);
    void *self;
};

void tq_reader_close(tq_reader *reader);

tq_status tq_read(tq_reader *reader, tq_box box, double *values);

static inline bool tq_any_thread_reads(const tq_reader *reader) {
    return !reader->read || reader->any_thread;
}

/* Fills a piece by the reader's own `read`. The second gives the bytes that this allocates. */
tq_status tq_read_piece(tq_reader *reader, tq_piece *piece);
int64_t tq_read_piece_bytes(const tq_reader *reader, const int64_t piece[3]);

/* The same for a picture, whose library also holds a unit twice, and tables of its own. */
static inline int64_t tq_picture_bytes(const tq_reader *reader, const int64_t piece[3]) {
    return tq_read_piece_bytes(reader, piece) + 2 * tq_volume(reader->unit) * reader->element.size +
           TQ_MIB / 4;
}

/* Reads whole rows of one slice in single precision, if the file holds them so. Else it does
 * nothing, and returns false. */
bool tq_read_stored_singles(tq_reader *reader, tq_box box, float *values);

/* Hands every part of the array to `visit`, in pieces of bounded size. */
typedef void tq_visit_fn(void *self, tq_box box, const double *values);
tq_status tq_read_all(tq_reader *reader, tq_box whole, tq_visit_fn *visit, void *self);

/* Decodes the array once into a scratch file, from which any box is cheap to read. */
tq_status tq_reader_spool(tq_reader *reader);

/* The hashes of an array's boxes add up to the same, however it is cut and whatever its format. */
uint64_t tq_hash_box(const tq_reader *reader, tq_box box, const double *values);

/* Fails with the position of the first value that is not finite, if there is one. */
tq_status tq_require_finite(const tq_reader *reader, tq_box box, const double *values);

static inline tq_type tq_reader_type(const tq_reader *reader) {
    return reader->element.kind == 'f' && reader->element.size >= 8 ? TQ_FLOAT64 : TQ_FLOAT32;
}

/* "3 x 4" */
tq_label tq_shape_label(int axes, const int64_t shape[3]);

/* For the formats' own use. */

tq_reader *tq_reader_new(tq_call *call, const char *name);

/* Sets the shape; leading and trailing axes of length 1 beyond three are dropped. */
tq_status tq_reader_set_shape(tq_reader *reader, int axes, const int64_t *shape);

/* Fails if a file of so many bytes ends before the values that reader->raw describes. */
tq_status tq_reader_check_length(const tq_reader *reader, int64_t length);

/* Backs the reader by memory for its elements, which the format then fills. */
tq_status tq_reader_use_memory(tq_reader *reader, bool fortran);

/* Backs the reader by a zeroed scratch file, of which this many values will be filled through
 * reader->raw. A reader with a `read` of its own then leaves its source to use that file. */
tq_status tq_reader_use_scratch(tq_reader *reader, tq_type type, bool fortran, int64_t values);
void tq_reader_leave_source(tq_reader *reader);

#endif
