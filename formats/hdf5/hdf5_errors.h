/* Why HDF5 has refused something, in words for the user. */
#ifndef TQ_FORMATS_HDF5_HDF5_ERRORS_H
#define TQ_FORMATS_HDF5_HDF5_ERRORS_H

#include "base/call.h"

#include <hdf5.h>

typedef struct tq_h5_cause {
    char text[512];
} tq_h5_cause;

/* Of the call that has just failed, with the way out. */
tq_h5_cause tq_h5_last_error(void);

/* Why nothing can be opened at this path. Empty if something can, or if there is no such link. */
tq_h5_cause tq_h5_why_unreadable(hid_t place, const char *path);

#endif
