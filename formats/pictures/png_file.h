/* What reading and writing PNG share. */
#ifndef TQ_FORMATS_PICTURES_PNG_FILE_H
#define TQ_FORMATS_PICTURES_PNG_FILE_H

#include "formats/array/format.h"

#include <png.h>

tq_status tq_png_open(tq_reader *reader, const tq_location *at);

/* libpng's handlers. Neither prints; the first jumps back to the caller's setjmp(). */
void tq_png_error(png_structp png, png_const_charp message);
void tq_png_warning(png_structp png, png_const_charp message);

#endif
