/* What reading and writing TIFF share. */
#ifndef TQ_FORMATS_PICTURES_TIFF_H
#define TQ_FORMATS_PICTURES_TIFF_H

#include "formats/array/format.h"

tq_status tq_tiff_open(tq_reader *reader, const tq_location *at);

#endif
