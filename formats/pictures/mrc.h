/* MRC stacks, as electron microscopes and IMOD write them (Cheng et al., J. Struct. Biol. 192,
 * 2015). */
#ifndef TQ_FORMATS_PICTURES_MRC_H
#define TQ_FORMATS_PICTURES_MRC_H

#include "formats/array/reader.h"

/* Where an extended header keeps a number for each picture. */
typedef struct tq_mrc_field {
    int64_t offset, stride; /* bytes of the file; the stride is 0 if there is no such number */
    tq_element element;
    double scale;
} tq_mrc_field;

/* What the `self` of such a reader points to. */
typedef struct tq_mrc_details {
    tq_mrc_field tilt;  /* degrees */
    tq_mrc_field pixel; /* mm */
} tq_mrc_details;

tq_status tq_mrc_read_field(const tq_reader *reader, tq_mrc_field field, int64_t picture,
                            double *value);

#endif
