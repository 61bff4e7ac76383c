/* What the readers of HDF5 files share. */
#ifndef TQ_FORMATS_HDF5_HDF5_FILE_H
#define TQ_FORMATS_HDF5_HDF5_FILE_H

#include "formats/array/reader.h"
#include "formats/hdf5/hdf5_errors.h"

#include <hdf5.h>

/* HDF5 prints its errors unless told not to, and that setting belongs to the host program. */
typedef struct tq_h5_printer {
    H5E_auto2_t function;
    void *data;
} tq_h5_printer;

tq_h5_printer tq_h5_silence(void);
void tq_h5_restore(tq_h5_printer printer);

/* Closes an id of any kind, if it is one. */
void tq_h5_close(hid_t id);

/* Fails the call and returns a negative id if it cannot. */
hid_t tq_h5_open(tq_call *call, const char *path);

/* Follows links; a dangling one is no dataset. */
bool tq_h5_has_dataset(hid_t file, const char *path);

/* An attribute as text; empty if there is none. Several strings are joined by colons. */
tq_label tq_h5_attribute(hid_t file, const char *object, const char *name);

/* The same for "file.h5:/object"; empty for any other name. */
tq_label tq_h5_attribute_of(tq_location at, const char *attribute);

/* An attribute of `count` numbers, or with a NULL name the first number of the dataset
 * itself, since some scans log a setting for each frame. False if there are none. */
bool tq_h5_numbers(hid_t file, const char *object, const char *name, int count, double *values);

/* Visits the numeric datasets of at least one axis, through soft and external links too. */
typedef struct tq_h5_dataset {
    const char *path;
    int axes;
    int64_t shape[H5S_MAX_RANK];
} tq_h5_dataset;

typedef void tq_h5_visit_fn(void *self, const tq_h5_dataset *dataset);

/* One of the things that could not be opened, and "data" before any other. Its path is empty if
 * all could. */
typedef struct tq_h5_unreadable {
    char path[1024];
    tq_h5_cause cause;
} tq_h5_unreadable;

/* `unreadable` may be NULL. */
void tq_h5_visit(hid_t file, tq_h5_visit_fn *visit, void *self, tq_h5_unreadable *unreadable);

/* Opens a reader on one dataset. The file may be closed afterwards. */
tq_status tq_h5_attach(tq_reader *reader, hid_t file, const char *path);

#endif
