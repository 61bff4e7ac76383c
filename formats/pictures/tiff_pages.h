/* Encodes the pages of a TIFF from the values that a writer holds, in the workers. */
#ifndef TQ_FORMATS_PICTURES_TIFF_PAGES_H
#define TQ_FORMATS_PICTURES_TIFF_PAGES_H

#include "formats/pictures/tiff.h"

typedef struct tq_tiff_pages {
    tq_writer *writer;
    tq_tiff_stack stack; /* of all pages */
    int64_t lane_bytes;
} tq_tiff_pages;

/* Chooses the range of whole numbers, if that is still open, and begins the stage. */
tq_tiff_pages tq_tiff_pages_of(tq_writer *writer);

/* Writes one slice as a file of its own. Any thread may call it, with a lane. */
tq_status tq_tiff_write_alone(const tq_tiff_pages *pages, int64_t slice, int fd, void *lane);

/* Nothing is written before the values are there. */
tq_status tq_tiff_begin_later(tq_writer *writer, const char *inside);

#endif
