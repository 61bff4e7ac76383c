/* Reads Matrix Market files, as entries or as a dense array. */
#include "formats/numeric/mtx.h"

#include "base/text.h"

#include <math.h>
#include <string.h>

#define BLANKS " \t;"

typedef struct header {
    bool dense, pattern;
    int mirror; /* 1 if symmetric, -1 if skew, 0 if general */
    int64_t rows, cols, entries;
} header;

static bool is(const char *word, const char *name) {
    return word && strcasecmp(word, name) == 0;
}

static char *data_line(tq_text *text) {
    char *line;
    while ((line = tq_text_line(text)) != NULL && strchr("%#", line[strspn(line, BLANKS)]))
        continue;
    return line;
}

static tq_status read_banner(tq_text *text, header *h) {
    char *line = tq_text_line(text);
    for (int titles = 0; line && !strcasestr(line, "%MatrixMarket") && titles < 20; titles++)
        line = tq_text_line(text);
    char *word[5] = {0};
    for (int k = 0; line && k < TQ_COUNT(word); k++)
        word[k] = tq_next_word(&line, BLANKS);
    if (!is(word[1], "matrix") || !(is(word[2], "coordinate") || is(word[2], "array")))
        return tq_text_fail(text,
                            "this is not a Matrix Market file; it must begin with a line like "
                            "'%%%%MatrixMarket matrix coordinate real general'");
    h->dense = is(word[2], "array");
    h->pattern = is(word[3], "pattern") && !h->dense;
    h->mirror =
        is(word[4], "skew-symmetric") ? -1 : is(word[4], "symmetric") || is(word[4], "hermitian");
    if (!h->pattern && !is(word[3], "real") && !is(word[3], "integer") && !is(word[3], "double") &&
        !is(word[3], "unsigned-integer"))
        return tq_text_fail(text, "'%s' values are not supported; give a real matrix",
                            word[3] ? word[3] : "");
    if (word[4] && !h->mirror && !is(word[4], "general"))
        return tq_text_fail(
            text, "unknown symmetry '%s'; write general, symmetric or skew-symmetric", word[4]);
    return TQ_OK;
}

static bool next_integer(char **line, int64_t low, int64_t high, int64_t *value) {
    const char *word = tq_next_word(line, BLANKS);
    return word && tq_parse_integer(word, value) && *value >= low && *value <= high;
}

static tq_status read_header(tq_text *text, header *h) {
    tq_status status = read_banner(text, h);
    char *line = status ? NULL : data_line(text);
    const int64_t most = (int64_t)1 << 48;
    if (!line || !next_integer(&line, 1, most, &h->rows) ||
        !next_integer(&line, 1, most, &h->cols) ||
        (!h->dense && !next_integer(&line, 0, most, &h->entries)) || tq_next_word(&line, BLANKS) ||
        (h->mirror && h->rows != h->cols))
        return tq_text_fail(text, "expected the %s of a %smatrix; correct this line",
                            h->dense ? "rows and columns" : "rows, columns and entries",
                            h->mirror ? "square " : "");
    if (h->dense)
        h->entries =
            h->mirror ? tq_product(h->rows, h->rows + h->mirror) / 2 : tq_product(h->rows, h->cols);
    return TQ_OK;
}

static tq_status read_value(tq_text *text, char **line, double *value) {
    const char *word = tq_next_word(line, BLANKS);
    if (!word || !tq_parse_real(word, value) || !isfinite(*value))
        return tq_text_fail(text, "'%.40s' is not a finite number; correct it", word ? word : "");
    return TQ_OK;
}

/* Dense values go down the columns; of a symmetric matrix, only below the diagonal. */
static void next_place(const header *h, int64_t *row, int64_t *col) {
    if (++*row <= h->rows)
        return;
    ++*col;
    *row = h->mirror ? *col + (h->mirror < 0) : 1;
}

static void read_entries(tq_call *call, tq_text *text, const header *h, const tq_entry_sink *sink) {
    int64_t row = h->mirror < 0, col = 1, count = 0; /* as in the file, from 1 */
    for (char *line; !call->status && (line = data_line(text)) != NULL;) {
        do {
            double value = 1;
            if (count++ == h->entries)
                tq_text_fail(text,
                             "more than the %" PRId64 " entries that the header gives; correct it",
                             h->entries);
            else if (h->dense)
                next_place(h, &row, &col);
            else if (!(next_integer(&line, 1, h->rows, &row) &&
                       next_integer(&line, 1, h->cols, &col)))
                tq_text_fail(text,
                             "expected a row from 1 to %" PRId64 " and a column from 1 to %" PRId64
                             "; correct this line",
                             h->rows, h->cols);
            if (call->status || (!h->pattern && read_value(text, &line, &value)))
                return;
            sink->add(sink->self, row - 1, col - 1, value);
            if (h->mirror && row != col)
                sink->add(sink->self, col - 1, row - 1, h->mirror * value);
            line += strspn(line, BLANKS);
        } while (h->dense && *line);
        if (*line && !strchr("%#", *line))
            tq_text_fail(text, "unexpected '%.40s' after the entry; remove it", line);
        if (count % 65536 == 0)
            tq_advance(call, 0);
    }
    if (count < h->entries)
        tq_text_fail(text, "the file ends after %" PRId64 " of %" PRId64 " entries; copy it again",
                     count, h->entries);
}

tq_status tq_mtx_read_sparse(tq_call *call, const tq_location *at, const tq_entry_sink *sink,
                             bool *sparse) {
    tq_text *text = NULL;
    header h = {0};
    *sparse = !tq_text_open(call, at->file.text, &text) && !read_header(text, &h) && !h.dense;
    if (*sparse && !sink->begin(sink->self, h.rows, h.cols))
        read_entries(call, text, &h, sink);
    tq_text_close(text);
    return call->status;
}

/* ---- As a dense array ---------------------------------------------------------------------- */

enum { RUN = 4096 };

/* Values go to a scratch file in runs down a column, and repeated entries add up. */
typedef struct densifier {
    tq_reader *reader;
    tq_box run;
    double values[RUN], stored[RUN];
} densifier;

static void flush_run(densifier *d) {
    if (d->run.count[1] > 0 && !tq_raw_read(&d->reader->raw, d->run, d->stored)) {
        for (int64_t k = 0; k < d->run.count[1]; k++)
            d->stored[k] += d->values[k];
        tq_raw_write(&d->reader->raw, d->run, d->stored);
    }
}

static void add_dense(void *self, int64_t row, int64_t col, double value) {
    densifier *d = self;
    if (col != d->run.start[2] || row != d->run.start[1] + d->run.count[1] ||
        d->run.count[1] == RUN) {
        flush_run(d);
        d->run = (tq_box){{0, row, col}, {1, 0, 1}};
    }
    d->values[d->run.count[1]++] = value;
}

tq_status tq_mtx_open(tq_reader *reader, const tq_location *at) {
    tq_call *call = reader->call;
    tq_text *text = NULL;
    header h = {0};
    densifier d = {.reader = reader, .run.count = {1, 0, 1}};
    reader->element = tq_element_of(TQ_FLOAT64);
    if (!tq_text_open(call, at->file.text, &text) && !read_header(text, &h) &&
        !tq_reader_set_shape(reader, 2, (const int64_t[]){h.rows, h.cols}) &&
        !tq_reader_use_scratch(reader, TQ_FLOAT64, true, tq_volume(reader->shape))) {
        read_entries(call, text, &h, &(tq_entry_sink){.add = add_dense, .self = &d});
        flush_run(&d);
    }
    tq_text_close(text);
    return call->status;
}
