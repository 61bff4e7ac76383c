/* The geometry file: an INI file with the sections scanner, views, image and model. */
#ifndef TQ_MATGEN_GEOMETRY_FILE_H
#define TQ_MATGEN_GEOMETRY_FILE_H

#include "matgen/geometry.h"

/* One key of the file, and the field of tq_geometry that it sets. */
typedef struct tq_geometry_key {
    const char *section, *name;
    enum { TQ_KEY_WORD, TQ_KEY_COUNT, TQ_KEY_LENGTH, TQ_KEY_REAL } kind; /* int, int64_t, double */
    size_t offset;
    const char *const *words;
} tq_geometry_key;

/* The keys that describe a complete geometry, but for its angles. Ends with a NULL section. */
extern const tq_geometry_key tq_geometry_keys[];

/* Those that a cone adds; likewise. */
extern const tq_geometry_key tq_cone_keys[];

/* Reads the file `name`, or `string` if that is not NULL. */
tq_status tq_geometry_read(tq_call *call, const char *name, const char *string,
                           tq_geometry *geometry);

/* Writes a complete geometry. Uneven angles go into a list beside it, named path.angles. */
tq_status tq_geometry_write(tq_call *call, const tq_geometry *geometry, const char *path);

#endif
