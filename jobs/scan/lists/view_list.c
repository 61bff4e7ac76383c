#include "jobs/scan/lists/view_list.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const char *past_spaces(const char *at) {
    return at + strspn(at, " \t");
}

static const char *read_index(const char *at, int64_t *index) {
    char *end;
    at = past_spaces(at);
    if (!isdigit((unsigned char)*at))
        return at;
    *index = tq_min(strtoll(at, &end, 10), INT32_MAX);
    return past_spaces(end);
}

/* One item: 7, 40:43, :3 or 170:. Returns what follows it, or NULL if it is none. */
static const char *read_item(const char *at, int64_t views, tq_range *item) {
    *item = (tq_range){-1, views, 1};
    at = read_index(at, &item->first);
    if (*at == ':') {
        item->first = tq_max(0, item->first);
        at = read_index(at + 1, &item->end);
    } else {
        item->end = item->first + 1;
    }
    return item->first >= 0 && item->first < item->end && (!*at || *at == ',') ? at : NULL;
}

tq_status tq_read_view_list(tq_call *call, const char *text, int64_t views, tq_range selected,
                            int64_t count, bool *listed) {
    for (const char *at = text;; at++) {
        tq_range item;
        at = read_item(at, views, &item);
        if (!at)
            return tq_fail(call, TQ_ERR_USAGE,
                           "--skip-views expects a list such as 40:43,99, not '%s'", text);
        if (item.end > views)
            return tq_fail(call, TQ_ERR_INPUT,
                           "--skip-views %s lies outside the scan's %" PRId64
                           " views; they start at 0, and ranges leave their end out",
                           text, views);
        for (int64_t k = 0; k < count; k++) {
            int64_t view = selected.first + k * tq_max(1, selected.step);
            listed[k] |= view >= item.first && view < item.end;
        }
        if (!*at)
            return TQ_OK;
    }
}

tq_label tq_view_list_label(const bool *listed, tq_range selected, int64_t count) {
    tq_label label = {""};
    int64_t step = tq_max(1, selected.step);
    for (int64_t from = 0, to; from < count; from = to + 1) {
        for (to = from; to < count && listed[to];)
            to++;
        if (to == from)
            continue;
        size_t used = strlen(label.text);
        char *end = label.text + used;
        int64_t first = selected.first + from * step, last = selected.first + (to - 1) * step;
        if (used > sizeof label.text / 2) {
            snprintf(end, sizeof label.text - used, "...");
            break;
        }
        snprintf(end, sizeof label.text - used,
                 first < last ? "%s%" PRId64 ":%" PRId64 : "%s%" PRId64, used ? "," : "", first,
                 last + 1);
    }
    return label;
}
