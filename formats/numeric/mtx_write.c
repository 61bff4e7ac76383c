/* Writes Matrix Market files, plain or gzipped. */
#include "formats/numeric/mtx.h"

#include "base/text.h"

#include <errno.h>
#include <zlib.h>

enum { RUN = 4096 }; /* values read at once */

struct tq_mtx_writer {
    tq_call *call;
    const char *name;
    gzFile file;
    bool dense;
};

static void put_line(tq_mtx_writer *w, const char *line) {
    if (!w->call->status && gzputs(w->file, line) < 0)
        tq_fail_system(w->call, errno, "write", w->name);
}

tq_status tq_mtx_writer_open(tq_call *call, const tq_output *output, int64_t rows, int64_t cols,
                             int64_t entries, tq_mtx_writer **result) {
    tq_mtx_writer *w = *result = tq_alloc(call, 1, sizeof *w);
    if (!w)
        return call->status;
    const char *name = output->path.text;
    *w = (tq_mtx_writer){
        call, name, gzopen(output->temporary.text, tq_ends_with(name, ".gz") ? "wbe1" : "wbeT"),
        entries < 0};
    if (!w->file)
        return tq_fail_system(call, errno, "create", name);
    char line[160];
    tq_format(line, sizeof line, "%%%%MatrixMarket matrix %s real general\n%" PRId64 " %" PRId64,
              w->dense ? "array" : "coordinate", rows, cols);
    put_line(w, line);
    tq_format(line, sizeof line, " %" PRId64 "\n", entries);
    put_line(w, w->dense ? "\n" : line);
    return call->status;
}

void tq_mtx_write(tq_mtx_writer *w, int64_t row, int64_t col, double value) {
    char line[96];
    if (w->dense)
        tq_format(line, sizeof line, "%.17g\n", value);
    else
        tq_format(line, sizeof line, "%" PRId64 " %" PRId64 " %.17g\n", row + 1, col + 1, value);
    put_line(w, line);
}

tq_status tq_mtx_writer_close(tq_mtx_writer *w) {
    if (!w)
        return TQ_OK;
    tq_call *call = w->call;
    if (w->file && gzclose(w->file) != Z_OK)
        tq_fail_system(call, errno, "write", w->name);
    tq_free(call, w);
    return call->status;
}

static tq_status begin_mtx(tq_writer *w, const char *inside) {
    (void)inside;
    if (w->spec.shape[0] > 1)
        return tq_fail(w->call, TQ_ERR_USAGE, "%s cannot hold a stack of %s; use .npy or .h5",
                       w->name.text, tq_shape_label(3, w->spec.shape).text);
    return TQ_OK;
}

/* A vector becomes one column. */
static tq_status encode_mtx(tq_writer *w) {
    int down = w->spec.axes == 1 ? 2 : 1;
    int64_t rows = w->spec.shape[down], cols = w->spec.shape[3 - down];
    double values[RUN];
    tq_mtx_writer *file = NULL;
    tq_output output = {0};
    if (!tq_output_begin(w->call, &output, w->values.path.text, 0))
        tq_mtx_writer_open(w->call, &output, rows, cols, -1, &file);
    for (int64_t col = 0; col < cols; col++)
        for (int64_t row = 0; file && row < rows && !w->call->status; row += RUN) {
            tq_box box = {.count = {1, 1, 1}};
            box.start[down] = row;
            box.start[3 - down] = col;
            box.count[down] = tq_min(RUN, rows - row);
            if (tq_raw_read(&w->raw, box, values))
                break;
            for (int64_t k = 0; k < box.count[down]; k++)
                tq_mtx_write(file, row + k, col, values[k]);
        }
    tq_mtx_writer_close(file);
    return tq_output_finish(w->call, &output);
}

const tq_format_table tq_mtx_format = {.name = "matrix market",
                                       .extensions = {".mtx", ".mtx.gz", ".mm"},
                                       .magic = {"%%MatrixMarket"},
                                       .has_double = true,
                                       .open = tq_mtx_open,
                                       .read_sparse = tq_mtx_read_sparse,
                                       .begin = begin_mtx,
                                       .encode = encode_mtx};
