/* What reading and writing TIFF share. */
#ifndef TQ_FORMATS_PICTURES_TIFF_H
#define TQ_FORMATS_PICTURES_TIFF_H

#include "formats/array/format.h"
#include "formats/array/window.h"

tq_status tq_tiff_open(tq_reader *reader, const tq_location *at);

typedef struct tq_tiff_stack {
    tq_raw file;
    tq_array_spec spec;
    tq_window window; /* of whole numbers */
    bool big;         /* set with the offset */
} tq_tiff_stack;

/* Writes all of the file but the values, and sets its offset to where they go. */
tq_status tq_tiff_lay_out(tq_tiff_stack *stack);

/* Then tells a compressed page's directory where its values lie. */
tq_status tq_tiff_place_page(const tq_tiff_stack *stack, int64_t page, int64_t offset,
                             int64_t bytes);

#endif
