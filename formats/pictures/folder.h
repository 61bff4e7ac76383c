/* A folder of pictures as one stack. */
#ifndef TQ_FORMATS_PICTURES_FOLDER_H
#define TQ_FORMATS_PICTURES_FOLDER_H

#include "formats/array/format.h"

/* Files whose names say "flat", "white" or "dark" are kept apart from the others. */
typedef enum tq_picture_role { TQ_PICTURES, TQ_FLAT_FIELDS, TQ_DARK_FIELDS } tq_picture_role;

/* Leaves *reader NULL if the folder has no such fields beside its other pictures. */
tq_status tq_folder_fields(tq_call *call, const char *folder, tq_picture_role role,
                           tq_reader **reader);

/* The file that holds picture k of a folder's reader. */
tq_path tq_folder_file(const tq_reader *reader, int64_t k);

#endif
