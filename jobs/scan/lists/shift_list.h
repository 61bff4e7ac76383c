/* The text files of --shifts and --save-shifts: for each view, a shift in columns and in rows. */
#ifndef TQ_JOBS_SCAN_LISTS_SHIFT_LIST_H
#define TQ_JOBS_SCAN_LISTS_SHIFT_LIST_H

#include "base/numbers.h"

/* For the scan `name`, whose views have `extent` columns and rows. On failure too, free the table.
 */
tq_status tq_read_shift_list(tq_call *call, const char *path, const char *name, int64_t views,
                             const int64_t extent[2], tq_table *table);

/* `shift`, if any, is for the `count` views that are `selected`. The other views get 0. */
tq_status tq_write_shift_list(tq_call *call, const char *path, int64_t views, tq_range selected,
                              int64_t count, double (*shift)[2]);

#endif
