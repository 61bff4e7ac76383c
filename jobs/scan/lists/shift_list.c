#include "jobs/scan/lists/shift_list.h"

#include "base/output.h"
#include "base/text.h"

#include <math.h>
#include <string.h>

tq_status tq_read_shift_list(tq_call *call, const char *path, const char *name, int64_t views,
                             const int64_t extent[2], tq_table *table) {
    TQ_TRY(tq_read_table(call, path, 1, 2, "a view's shift", table));
    const char *of_rows = strcasestr(table->heading, "row");
    const char *of_columns = strcasestr(table->heading, "col");
    if (of_rows && of_columns && of_rows < of_columns)
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s: its title names rows before columns; give the shift in columns first",
                       path);
    if (table->rows != views)
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s has %" PRId64 " lines of shifts, but %s has %" PRId64
                       " views; give one line for each",
                       path, table->rows, name, views);
    for (int64_t k = 0; k < table->rows * table->columns; k++) {
        int64_t axis = k % table->columns;
        if (fabs(table->value[k]) > (double)(extent[axis] - 1))
            return tq_fail(call, TQ_ERR_INPUT,
                           "%s:%" PRId64 ": a shift of %g leaves the %" PRId64 " %s of %s; give "
                           "the shift in columns and then that in rows, in pixels",
                           path, table->line[k / table->columns], table->value[k], extent[axis],
                           axis ? "rows" : "columns", name);
    }
    return TQ_OK;
}

tq_status tq_write_shift_list(tq_call *call, const char *path, int64_t views, tq_range selected,
                              int64_t count, double (*shift)[2]) {
    tq_output output = {0};
    int64_t step = tq_max(1, selected.step);
    int64_t written = 0;
    tq_output_begin(call, &output, path, 0);
    for (int64_t view = 0; !call->status && view < views; view++) {
        int64_t from_first = view - selected.first;
        bool is_read = from_first % step == 0 && tq_within(from_first / step, 0, count - 1);
        const double *pair = is_read && shift ? shift[from_first / step] : (const double[]){0, 0};
        tq_label line;
        int64_t length = tq_format(line.text, sizeof line.text, "%.17g %.17g\n", pair[0], pair[1]);
        tq_write_at(call, output.fd, output.path.text, line.text, length, written);
        written += length;
    }
    return tq_output_finish(call, &output);
}
