/* Lists of views as text, such as "40:43,99". */
#ifndef TQ_JOBS_SCAN_LISTS_VIEW_LIST_H
#define TQ_JOBS_SCAN_LISTS_VIEW_LIST_H

#include "base/call.h"

/* Sets the flags of the listed views that lie in `selected`, which has `count` of the scan's
 * `views`. */
tq_status tq_read_view_list(tq_call *call, const char *text, int64_t views, tq_range selected,
                            int64_t count, bool *listed);

/* The flagged views by their numbers in the scan. A long list is cut short. */
tq_label tq_view_list_label(const bool *listed, tq_range selected, int64_t count);

#endif
