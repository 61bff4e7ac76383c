/* TIFF that is made once all values are known: in whole numbers, or as a file for each slice. */
#ifndef TQ_FORMATS_PICTURES_TIFF_SERIES_H
#define TQ_FORMATS_PICTURES_TIFF_SERIES_H

#include <stdbool.h>

#define TQ_SLICE_MARK "{slice}"

/* Whether the file's name holds a place for a number: that mark, or one such as %04d. */
bool tq_names_series(const char *path);

#endif
