/* The table of file formats. */
#ifndef TQ_FORMATS_REGISTRY_H
#define TQ_FORMATS_REGISTRY_H

#include "formats/array/format.h"

tq_location tq_locate(const char *name);

const tq_format_table *tq_format_by_extension(const char *path);

/* Whether a colon after this file's name picks one of its arrays. */
bool tq_holds_several(const char *path);

/* By its first bytes or its extension; NULL if unknown. *error is an errno value, or 0. */
const tq_format_table *tq_format_of_file(const char *path, int *error);

/* These fail the call and return NULL if there is none. */
const tq_format_table *tq_format_to_write(tq_call *call, const char *path);
const tq_format_table *tq_refuse_format(tq_call *call, const char *path, bool write);

#endif
