#include "base/angle_table.h"

#include "base/text.h"

#include <math.h>
#include <string.h>

enum { NONE = -1, SEVERAL = -2 };

/* Every `step`th of some numbers. */
typedef struct column {
    const double *value;
    int64_t count, step;
} column;

static column column_of(const tq_numbers *table, int64_t k) {
    return (column){table->value + k, table->count / table->columns, table->columns};
}

static double span_of(column c) {
    double low = INFINITY, high = -INFINITY;
    for (int64_t k = 0; k < c.count; k++) {
        low = fmin(low, c.value[k * c.step]);
        high = fmax(high, c.value[k * c.step]);
    }
    return high - low;
}

static bool never_turns_back(column c) {
    double direction = c.value[(c.count - 1) * c.step] - c.value[0];
    for (int64_t k = 1; k < c.count; k++)
        if ((c.value[k * c.step] - c.value[(k - 1) * c.step]) * direction < 0)
            return false;
    return true;
}

bool tq_has_line_numbers(const tq_numbers *table) {
    column c = column_of(table, 0);
    for (int64_t k = 0; k < c.count; k++)
        if (c.value[k * c.step] != c.value[0] + (double)k)
            return false;
    return c.value[0] == 0 || c.value[0] == 1;
}

static bool varies(column c) {
    return span_of(c) > 0;
}

/* In degrees or in radians, with or without the last step. */
static bool spans_half_or_whole_turn(column c) {
    const double turns[] = {180, 360, M_PI, 2 * M_PI};
    double span = span_of(c), step = span / (double)(c.count - 1);
    for (int k = 0; k < TQ_COUNT(turns); k++)
        if (fabs(span + step / 2 - turns[k]) < step)
            return true;
    return false;
}

static int64_t add_choice(int64_t earlier, int64_t k) {
    return earlier == NONE ? k : SEVERAL;
}

/* The only column that passes the test, but for a first one that counts the lines. */
static int64_t only_column(const tq_numbers *table, bool (*test)(column c)) {
    int64_t found = NONE;
    for (int64_t k = tq_has_line_numbers(table); k < table->columns; k++)
        found = test(column_of(table, k)) ? add_choice(found, k) : found;
    return found;
}

static int64_t named_column(const tq_numbers *table) {
    char heading[sizeof table->heading], *rest = heading;
    memcpy(heading, table->heading, sizeof heading);
    const char *separators = strpbrk(heading, ",;\t") ? "#%,;\t" : "#% ";
    int64_t found = NONE, cells = 0;
    for (const char *cell; (cell = tq_next_word(&rest, separators)) != NULL; cells++)
        if (strcasestr(cell, "angle") || strcasestr(cell, "theta") || strcasestr(cell, "omega") ||
            strcasestr(cell, "rot") || strcasestr(cell, "deg"))
            found = add_choice(found, cells);
    return cells == table->columns ? found : NONE;
}

tq_status tq_keep_angle_column(tq_call *call, const char *name, int64_t views, tq_numbers *table) {
    int64_t lines = table->count / table->columns;
    if (table->columns == 1 || lines == 1)
        return TQ_OK;
    bool is_numbered = tq_has_line_numbers(table);
    bool is_one_list =
        table->count == views ||
        (lines != views && never_turns_back((column){table->value, table->count, 1}));
    if (is_one_list && !is_numbered)
        return TQ_OK;
    int64_t chosen = is_numbered && table->columns == 2 ? 1 : named_column(table);
    chosen = chosen < 0 ? only_column(table, varies) : chosen;
    chosen = chosen < 0 ? only_column(table, spans_half_or_whole_turn) : chosen;
    if (chosen < 0)
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s has %" PRId64 " rows of %" PRId64 " columns, and does not show which of "
                       "them holds the angles; head that one 'angle', or leave out the others",
                       name, lines, table->columns);
    if (!is_numbered || table->columns > 2)
        tq_note(call, "%s: taking column %" PRId64 " of %" PRId64 " as the angles", name,
                chosen + 1, table->columns);
    for (int64_t k = 0; k < lines; k++)
        table->value[k] = table->value[k * table->columns + chosen];
    table->count = lines;
    table->columns = 1;
    return TQ_OK;
}
