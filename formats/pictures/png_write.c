/* Writes a PNG picture to look at, with a stack laid out as a contact sheet. */
#include "formats/array/window.h"
#include "formats/pictures/png_file.h"

#include <errno.h>
#include <math.h>
#include <stdio.h>

enum { LONGEST_SIDE = 1000000 };

typedef struct sheet {
    tq_writer *writer;
    int64_t across, down; /* slices */
    tq_window window;
    double *values;
    png_byte *line;
} sheet;

static sheet lay_out(tq_writer *w) {
    int64_t across = (int64_t)ceil(sqrt((double)w->spec.shape[0]));
    return (sheet){w, across, .down = tq_ceil_div(w->spec.shape[0], across)};
}

static tq_status begin_png(tq_writer *w, const char *inside) {
    (void)inside;
    sheet s = lay_out(w);
    if (s.across * w->spec.shape[2] > LONGEST_SIDE || s.down * w->spec.shape[1] > LONGEST_SIDE)
        return tq_fail(w->call, TQ_ERR_USAGE, "%s would pass %d pixels a side; use .npy or .h5",
                       w->name.text, LONGEST_SIDE);
    return TQ_OK;
}

static tq_status read_row(const sheet *s, int64_t slice, int64_t row, double *values) {
    return tq_raw_read(&s->writer->raw, (tq_box){{slice, row, 0}, {1, 1, s->writer->spec.shape[2]}},
                       values);
}

/* A few wild pixels must not grey the picture, so the window spans the middle 99.8% of a sample. */
static void choose_window(sheet *s) {
    tq_window w = s->window = tq_window_of_output(s->writer, 0.001);
    double largest = fmax(fmax(w.high, -w.low), DBL_MIN * 1024);
    if (s->writer->spec.is_difference)
        s->window = (tq_window){-largest, largest};
}

static void draw_line(sheet *s, int64_t y) {
    const int64_t *shape = s->writer->spec.shape;
    for (int64_t k = 0; k < s->across; k++) {
        int64_t slice = y / shape[1] * s->across + k;
        bool shown = slice < shape[0] && !read_row(s, slice, y % shape[1], s->values);
        for (int64_t x = 0; x < shape[2]; x++)
            s->line[k * shape[2] + x] =
                shown ? (png_byte)tq_level_in(s->window, s->values[x], 255) : 0;
    }
}

/* libpng reports errors by longjmp, so this function owns nothing. */
static bool write_sheet(sheet *s, png_structp png, png_infop info, FILE *file) {
    const int64_t *shape = s->writer->spec.shape;
    if (setjmp(png_jmpbuf(png)))
        return false;
    png_init_io(png, file);
    png_set_IHDR(png, info, (png_uint_32)(s->across * shape[2]), (png_uint_32)(s->down * shape[1]),
                 8, PNG_COLOR_TYPE_GRAY, PNG_INTERLACE_NONE, PNG_COMPRESSION_TYPE_DEFAULT,
                 PNG_FILTER_TYPE_DEFAULT);
    png_write_info(png, info);
    for (int64_t y = 0; y < s->down * shape[1] && !tq_advance(s->writer->call, 0); y++) {
        draw_line(s, y);
        png_write_row(png, s->line);
    }
    png_write_end(png, info);
    return true;
}

static tq_status encode_png(tq_writer *w) {
    tq_call *call = w->call;
    sheet s = lay_out(w);
    choose_window(&s);
    s.values = tq_alloc(call, w->spec.shape[2], sizeof *s.values);
    s.line = tq_alloc(call, s.across, w->spec.shape[2]);
    png_structp png =
        png_create_write_struct(PNG_LIBPNG_VER_STRING, NULL, tq_png_error, tq_png_warning);
    png_infop info = png_create_info_struct(png);
    tq_output output = {0};
    FILE *file = tq_output_begin(call, &output, w->values.path.text, 0)
                     ? NULL
                     : fopen(output.temporary.text, "wbe");
    bool written = file && info && write_sheet(&s, png, info, file);
    if ((file && fclose(file)) || !written)
        tq_fail_system(call, errno, "write", w->name.text);
    png_destroy_write_struct(&png, &info);
    tq_free(call, s.values);
    tq_free(call, s.line);
    return tq_output_finish(call, &output);
}

const tq_format_table tq_png_format = {.name = "png",
                                       .extensions = {".png"},
                                       .magic = {"\x89PNG"},
                                       .has_window = true,
                                       .open = tq_png_open,
                                       .begin = begin_png,
                                       .encode = encode_png};
