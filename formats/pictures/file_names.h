/* What the names of a folder's files say about them. */
#ifndef TQ_FORMATS_PICTURES_FILE_NAMES_H
#define TQ_FORMATS_PICTURES_FILE_NAMES_H

#include "base/call.h"

typedef enum tq_picture_role { TQ_PICTURES, TQ_FLAT_FIELDS, TQ_DARK_FIELDS } tq_picture_role;

/* Of a file or a sub-folder, by the words that beamlines use. Short ones, such as "ob" and "dc",
 * may also be part of a sample's name. */
tq_picture_role tq_role_by_name(const char *name);
tq_picture_role tq_role_by_long_words(const char *name);

/* Runs of digits compare as numbers, so p2 comes before p10. */
int tq_compare_names(const char *a, const char *b);

/* The name with each number as '#'. The files of one series share it. */
tq_label tq_name_pattern(const char *name);

/* The number that ends the name, or precedes its extension. */
int64_t tq_last_number(const char *name);

/* The number before "deg" or a degree sign, or after "angle" or "theta". NaN if there is none. */
double tq_angle_in_name(const char *name);

#endif
