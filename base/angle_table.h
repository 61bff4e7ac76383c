/* Finds the angles in a table that logs other things beside them. */
#ifndef TQ_BASE_ANGLE_TABLE_H
#define TQ_BASE_ANGLE_TABLE_H

#include "base/numbers.h"

/* Whether the first column counts the lines, from 0 or 1. */
bool tq_has_line_numbers(const tq_numbers *table);

/* Leaves only the column of angles, or fails if that cannot be told. A list with several numbers
 * on a line stays whole if it has `views` of them, or if they never turn back. */
tq_status tq_keep_angle_column(tq_call *call, const char *name, int64_t views, tq_numbers *table);

#endif
