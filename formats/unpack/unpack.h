/* Makes the slices of any array cheap to read, for any thread. */
#ifndef TQ_FORMATS_UNPACK_UNPACK_H
#define TQ_FORMATS_UNPACK_UNPACK_H

#include "formats/unpack/copy.h"

/* A file that is so already stays as it is. Of any other, the workers decode each piece that is
 * wanted once, into a copy, and the rest cannot be read after that. */
tq_status tq_unpack(tq_reader *reader, const tq_selection *wanted);

#endif
