#include "base/numbers.h"

#include "base/text.h"

#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define BLANKS " \t;|[]\"'\xc2\xb0" /* the last two bytes are a degree sign */

/* What a first reading learns about the file's commas. */
typedef struct survey {
    int64_t words, lines;
    bool separators; /* some comma cannot be a decimal mark */
    bool counting;   /* every line is "k,digits" for k = 0, 1, 2... or 1, 2, 3... */
    bool fractions;  /* and some of those digits are not zero */
    long origin;
    bool delimited; /* by semicolons or tabs, and no cell has a comma that is not a decimal mark */
    bool has_commas, has_semicolons;
    /* Of the cells with blanks inside: those like "1 200,5", and all others. */
    int64_t grouped_cells, other_spaced_cells;
    int64_t grouped_decimals, plain_cells, lines_of_cells;
} survey;

/* A title starts with a word. A mangled number or a spreadsheet's mark for none must not pass for
 * one. */
static bool is_title(const char *start) {
    char first[64] = "";
    double value;
    strncat(first, start, (size_t)tq_min((int64_t)strcspn(start, BLANKS ","), 63));
    bool wide_digit = strncmp(first, "\xef\xbc", 2) == 0;
    return !tq_parse_real(first, &value) && !strchr("0123456789.+(", *first) && !wide_digit &&
           !(*first == '-' && first[1] != '-') && strcasecmp(first, "n/a") != 0 &&
           strcasecmp(first, "na") != 0;
}

/* Such as #N/A or #DIV/0!, which must not pass for a comment. */
static bool is_spreadsheet_error(const char *line) {
    size_t length = strcspn(line, BLANKS ",");
    return *line == '#' && line[1] >= 'A' && line[1] <= 'Z' &&
           (strchr("!?", line[length - 1]) || strncmp(line, "#N/A", 4) == 0);
}

/* A spreadsheet with decimal commas that saves with commas puts those cells in quotes. Three digits
 * after the comma could be thousands, and so decide nothing. */
static void separate_quoted_cells(char *line) {
    bool quoted = false, has_decimal = false;
    for (const char *at = line; *at; at++) {
        quoted ^= *at == '"';
        size_t digits = *at == ',' ? strspn(at + 1, "0123456789") : 0;
        has_decimal |= quoted && digits > 0 && digits != 3 && at[1 + digits] == '"';
    }
    quoted = false;
    for (char *at = line; has_decimal && *at; at++) {
        quoted ^= *at == '"';
        if (*at == ',' && !quoted)
            *at = ';';
    }
}

/* The next line that holds data. Titles may come before the first, and the last of them is kept in
 * `heading`; that is NULL once the data have started. */
static char *data_line(tq_text *text, char heading[TQ_HEADING]) {
    for (char *line; (line = tq_text_line(text)) != NULL;) {
        char whole[TQ_HEADING] = "";
        if (is_spreadsheet_error(line))
            return line;
        memcpy(whole, line, heading ? strnlen(line, sizeof whole - 1) : 0);
        line[strcspn(line, "#%")] = '\0';
        separate_quoted_cells(line);
        const char *start = line + strspn(line, BLANKS ",");
        if (*start && (!heading || !is_title(start)))
            return line;
        if (*start && isdigit((unsigned char)start[strlen(start) - 1]))
            tq_text_note(text, "skipping this line as a title, though it ends in a number");
        if (*whole)
            memcpy(heading, whole, sizeof whole);
    }
    return NULL;
}

/* A title with a cell for each column, half of them numbers and none a phrase, is a row with a word
 * in it. A table's rows are too many numbers for even a phrase to excuse. */
static tq_status refuse_row_as_title(tq_call *call, const char *path, const survey *s,
                                     bool is_table, const tq_numbers *numbers) {
    char title[TQ_HEADING], *rest = memcpy(title, numbers->heading, sizeof title);
    const char *separators = strpbrk(title, ";\t")                 ? ";\t"
                             : s->separators && strchr(title, ',') ? ","
                                                                   : " ";
    int64_t cells = 0, numeric = 0;
    bool has_phrase = false;
    double value;
    for (char *cell;
         !strchr("#%", *numbers->heading) && (cell = tq_next_word(&rest, separators)) != NULL;
         cells++) {
        const char *word = tq_next_word(&cell, BLANKS);
        numeric += word && tq_parse_real(word, &value);
        has_phrase |= tq_next_word(&cell, BLANKS) != NULL;
    }
    if (cells != numbers->columns || 2 * numeric < cells + (*separators == ' ') ||
        (has_phrase && !is_table))
        return TQ_OK;
    return tq_fail(
        call, TQ_ERR_INPUT,
        "%s: its first row, '%.60s', has both words and numbers; correct it, or if it is "
        "a title, start it with #",
        path, numbers->heading);
}

/* ---- Blanks between the thousands ---------------------------------------------------------- */

/* Such as "-1 200" or "12 345 678,5". */
static bool is_grouped_by_blanks(const char *at, const char *end) {
    at += strspn(at, "+-");
    size_t digits = strspn(at, "0123456789");
    if (digits < 1 || digits > 3 || *at == '0')
        return false;
    for (at += digits; at < end && *at == ' ' && strspn(at + 1, "0123456789") == 3;)
        at += 4;
    if (at < end && strchr(",.", *at))
        at += 1 + strspn(at + 1, "0123456789");
    return at >= end;
}

/* Cells lie between semicolons or tabs, or else between commas if the numbers have points. */
static void survey_cells(survey *s, const char *line) {
    const char *between = strpbrk(line, ";\t") ? ";\t" : strchr(line, '.') ? "," : "";
    int64_t cells = 0;
    for (const char *at = line; *(at += strspn(at, " \"")); at += *at != '\0') {
        const char *start = at, *end = at += strcspn(at, between);
        while (end > start && strchr(" \"", end[-1]))
            end--;
        bool is_spaced = memchr(start, ' ', (size_t)(end - start));
        bool is_grouped = is_spaced && is_grouped_by_blanks(start, end);
        s->grouped_cells += is_grouped;
        s->grouped_decimals += is_grouped && memchr(start, ',', (size_t)(end - start));
        s->other_spaced_cells += is_spaced && !is_grouped;
        s->plain_cells += !is_spaced && end > start;
        cells += end > start;
    }
    s->lines_of_cells += cells > 1;
}

/* Blanks group the thousands if they do nothing else, in a file of cells or of single numbers. */
static bool has_blanks_in_numbers(const survey *s) {
    bool has_cells = s->lines_of_cells == s->lines || (s->plain_cells > 0 && s->has_commas);
    return s->grouped_cells > 0 && s->other_spaced_cells == 0 && has_cells;
}

static void join_thousands(char *line) {
    char *to = line;
    for (const char *at = line; *at; at++)
        if (!(*at == ' ' && to > line && isdigit((unsigned char)to[-1]) &&
              isdigit((unsigned char)at[1])))
            *to++ = *at;
    *to = '\0';
}

/* ---- Commas -------------------------------------------------------------------------------- */

/* Such as -1.665,29: a decimal comma, after digits that points may group by threes. */
static bool has_decimal_comma(const char *word) {
    const char *at = word + strspn(word, "+-");
    size_t digits = strspn(at, "0123456789");
    bool may_group = digits >= 1 && digits <= 3;
    for (at += digits; may_group && *at == '.' && strspn(at + 1, "0123456789") == 3;)
        at += 4;
    return digits > 0 && *at == ',' && isdigit((unsigned char)at[1]) && !strpbrk(at + 1, ",.");
}

/* Spreadsheets with decimal commas separate their cells by semicolons or tabs. */
static bool has_continental_cells(const survey *s) {
    return s->delimited && s->has_commas;
}

static void drop_points(char *word) {
    char *to = word;
    for (const char *at = word; *at; at++)
        if (*at != '.')
            *to++ = *at;
    *to = '\0';
}

/* With decimal commas in the file, 1.665 is a whole number. */
static bool is_grouped(const char *word) {
    char whole[80];
    snprintf(whole, sizeof whole, "%.70s%s", word, strchr(word, ',') ? "" : ",0");
    return has_decimal_comma(whole);
}

static void survey_line(survey *s, char *line) {
    int words = 0;
    survey_cells(s, line);
    s->has_semicolons |= strchr(line, ';') != NULL;
    s->delimited &= strpbrk(line, ";\t") != NULL;
    for (char *word; (word = tq_next_word(&line, BLANKS)) != NULL; words++) {
        char *comma = strchr(word, ',');
        s->has_commas |= comma != NULL;
        s->delimited &= !comma || has_decimal_comma(word);
        s->separators |= strchr(word, '.') != NULL;
        s->separators |= comma && (comma == word || comma[1] < '0' || comma[1] > '9' ||
                                   strchr(comma + 1, ',') != NULL);
        s->origin = s->lines == 0 ? strtol(word, NULL, 10) == 1 : s->origin;
        s->counting &= comma && words == 0 && strtol(word, NULL, 10) == s->origin + s->lines;
        s->fractions |= comma && strtol(comma + 1, NULL, 10) != 0;
        for (s->words++; comma; comma = strchr(comma + 1, ','))
            s->words++;
    }
    s->lines++;
}

/* 1,000.5 would split into a number with leading zeros, or lie in quotes. */
static bool has_thousands_separator(const char *line) {
    for (const char *comma = line; (comma = strchr(comma + 1, ',')) != NULL;)
        if (isdigit((unsigned char)comma[-1]) && strspn(comma + 1, "0123456789") == 3 &&
            (comma[1] == '0' || (*line == '"' && comma < line + 1 + strcspn(line + 1, "\""))))
            return true;
    return false;
}

static void parse_line(tq_text *text, const survey *s, char *line, tq_numbers *numbers) {
    if (has_blanks_in_numbers(s))
        join_thousands(line);
    if (s->separators && has_thousands_separator(line))
        tq_text_fail(text, "'%.40s' seems to have a thousands separator; remove it", line);
    int64_t before = numbers->count;
    for (char *word; (word = tq_next_word(&line, s->separators ? BLANKS "," : BLANKS)) != NULL;) {
        double value;
        if (has_continental_cells(s) && strchr(word, '.') && !is_grouped(word))
            tq_text_fail(
                text, "'%.40s' has a decimal point, but other numbers have commas; use one of them",
                word);
        if (has_continental_cells(s))
            drop_points(word);
        if (numbers->count == s->words || !tq_parse_real(word, &value) || !isfinite(value)) {
            tq_text_fail(text, "'%.40s' is not a finite number; correct or remove it", word);
            return;
        }
        numbers->value[numbers->count++] = value;
    }
    int64_t found = numbers->count - before;
    numbers->is_ragged |= before > 0 && found != numbers->columns &&
                          (s->has_semicolons || (s->has_commas && s->separators));
    numbers->columns = before == 0 || found == numbers->columns ? found : 1;
}

/* What a table asks of each line. */
typedef struct row_rule {
    int64_t least, most;
    const char *what;
    tq_table *table;
} row_rule;

static void take_row(tq_text *text, const row_rule *rule, int64_t found) {
    tq_table *t = rule->table;
    int64_t due = t->rows ? t->columns : tq_clamp(found, rule->least, rule->most);
    if (found != due)
        tq_text_fail(text,
                     "this line has %" PRId64 " numbers, but %s takes %" PRId64 "; correct it",
                     found, rule->what, due);
    t->columns = due;
    t->line[t->rows++] = tq_text_line_number(text);
}

/* `rule` may be NULL. */
static tq_status read_lines(tq_call *call, const char *path, const row_rule *rule,
                            tq_numbers *numbers) {
    survey s = {.counting = true, .delimited = true};
    tq_text *text = NULL;
    *numbers = (tq_numbers){0};
    if (!tq_text_open(call, path, &text))
        for (char *line; (line = data_line(text, s.lines ? NULL : numbers->heading)) != NULL;)
            survey_line(&s, line);
    tq_text_close(text);
    text = NULL;
    s.separators &= !has_continental_cells(&s);
    if (s.words == 0)
        tq_fail(call, TQ_ERR_INPUT, "%s holds no numbers; write one on each line", path);
    if (s.counting && s.fractions && !s.separators && s.lines > 2)
        tq_fail(call, TQ_ERR_INPUT,
                "%s: its commas could be decimal marks or could follow a line number; write "
                "decimal points, or one column",
                path);
    if (s.grouped_decimals == s.lines && s.lines_of_cells == 0 && s.lines > 0)
        tq_fail(call, TQ_ERR_INPUT,
                "%s: its blanks could separate thousands or columns; remove them, or separate the "
                "columns by semicolons",
                path);
    numbers->value = tq_alloc(call, s.words, sizeof(double));
    if (rule)
        rule->table->line = tq_alloc(call, s.lines, sizeof *rule->table->line);
    if (!call->status)
        tq_text_open(call, path, &text);
    for (int64_t row = 0; row < s.lines && !call->status; row++) {
        int64_t before = numbers->count;
        char *line = data_line(text, before ? NULL : numbers->heading);
        if (!line)
            break;
        parse_line(text, &s, line, numbers);
        if (rule)
            take_row(text, rule, numbers->count - before);
    }
    tq_text_close(text);
    TQ_TRY(call->status);
    return refuse_row_as_title(call, path, &s, rule != NULL, numbers);
}

tq_status tq_read_numbers(tq_call *call, const char *path, tq_numbers *numbers) {
    return read_lines(call, path, NULL, numbers);
}

tq_status tq_read_table(tq_call *call, const char *path, int64_t least, int64_t most,
                        const char *what, tq_table *table) {
    tq_numbers numbers;
    *table = (tq_table){0};
    read_lines(call, path, &(row_rule){least, most, what, table}, &numbers);
    table->value = numbers.value;
    memcpy(table->heading, numbers.heading, sizeof table->heading);
    return call->status;
}

void tq_table_free(tq_call *call, tq_table *table) {
    tq_free(call, table->value);
    tq_free(call, table->line);
}
