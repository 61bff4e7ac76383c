/* A folder of pictures as one stack. */
#ifndef TQ_FORMATS_PICTURES_FOLDER_H
#define TQ_FORMATS_PICTURES_FOLDER_H

#include "formats/array/format.h"
#include "formats/pictures/file_names.h"

/* Opens the longest series of like names among the pictures, and reports what that leaves out. If
 * any names are the prefix and a number, only those count. On failure too, the reader must be
 * closed. */
tq_status tq_folder_series(tq_call *call, const char *folder, const char *prefix, bool as_is,
                           tq_reader **reader);

/* TIFF and PNG files, by their names alone. */
typedef struct tq_picture_counts {
    int64_t of_role[3];
} tq_picture_counts;

tq_picture_counts tq_count_pictures(const char *folder);

/* Leaves *reader NULL if the folder has no such fields. Unless they may be `alone`, fields are
 * those beside other pictures. */
tq_status tq_folder_fields(tq_call *call, const char *folder, tq_picture_role role, bool alone,
                           tq_reader **reader);

/* Adds the pictures of another folder in the same parent, if they have the same shape. Returns
 * whether it has. The sibling stays the caller's. */
bool tq_folder_join(tq_reader *reader, const tq_reader *sibling);

/* The file that holds picture k of a folder's reader. */
tq_path tq_folder_file(const tq_reader *reader, int64_t k);

#endif
