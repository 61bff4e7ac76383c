/* Outputs that appear whole or not at all. Each is made under a hidden name that follows from its
 * own, so a run that was killed leaves one file, which the next run finds. */
#ifndef TQ_BASE_OUTPUT_H
#define TQ_BASE_OUTPUT_H

#include "base/files.h"

typedef struct tq_output {
    tq_path path, temporary;
    int fd; /* of the temporary, which it keeps locked */
    bool open;
} tq_output;

/* The hidden name beside `path` that ends with this suffix. */
tq_path tq_hidden_path(tq_call *call, const char *path, const char *suffix);

/* Makes a folder and those above it, as far as they are missing. At the end of a call that has
 * failed, the second function removes them again if they are empty. */
tq_status tq_make_folder(tq_call *call, const char *folder);
void tq_settle_new_folders(tq_call *call);

/* Fails unless the folder of a new file can be written to, or made. */
tq_status tq_require_place_for(tq_call *call, const char *path);

/* Fails unless `path` is free or may be replaced, which no input of the call may. A folder may be
 * if `pattern` is not NULL and matches all that it holds. Open the inputs first, or the message
 * will advise --force for one of them. */
tq_status tq_output_check(tq_call *call, const char *path, const char *pattern);

/* Opens the temporary with what it holds. */
tq_status tq_output_open(tq_call *call, tq_output *output, const char *path, const char *suffix);

/* Checks the path and the disk, and opens an empty temporary. */
tq_status tq_output_begin(tq_call *call, tq_output *output, const char *path, int64_t bytes);

/* Publishes the temporary if the call has not failed, and removes it otherwise. These two are
 * harmless on an output that is not open. */
tq_status tq_output_finish(tq_call *call, tq_output *output);
void tq_output_close(tq_output *output, bool keep);

/* Puts a finished folder in the place of `path`, if the call has not failed, and removes the rest.
 */
tq_status tq_publish_folder(tq_call *call, const char *folder, const char *path,
                            const char *pattern);

/* Removes the files that match, and then the folder if that leaves it empty. */
void tq_remove_folder(const char *folder, const char *pattern);

#endif
