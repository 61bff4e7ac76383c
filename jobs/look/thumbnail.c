#include "jobs/look/thumbnail.h"

#include "formats/array/window.h"

#include <png.h>
#include <string.h>

enum { LONGEST_SIDE = 700 };

static int64_t shrinking(int64_t length) {
    return tq_ceil_div(length, LONGEST_SIDE);
}

tq_status tq_thumbnail_begin(tq_call *call, int64_t rows, int64_t cols, tq_thumbnail *t) {
    *t = (tq_thumbnail){call, rows, cols, rows / shrinking(rows), .cols = cols / shrinking(cols)};
    t->mean = tq_alloc(call, t->rows * t->cols, sizeof *t->mean);
    return call->status;
}

void tq_thumbnail_add(tq_thumbnail *t, int64_t first, tq_matrix rows) {
    int64_t down = shrinking(t->source_rows), across = shrinking(t->source_cols);
    for (int64_t r = 0; t->mean && r < rows.rows && (first + r) / down < t->rows; r++)
        for (int64_t c = 0; c < t->cols * across; c++)
            t->mean[(first + r) / down * t->cols + c / across] +=
                tq_get(rows, r, c) / (double)(down * across);
}

static void print_base64(const unsigned char *bytes, size_t count, FILE *out) {
    static const char digits[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    for (size_t at = 0; at < count; at += 3) {
        unsigned group = 0;
        for (size_t k = 0; k < 3; k++)
            group = group << 8 | (at + k < count ? bytes[at + k] : 0U);
        for (size_t k = 0; k < 4; k++)
            fputc(at + k <= count ? digits[group >> (18 - 6 * k) & 63] : '=', out);
    }
}

/* `work` first holds the values for sorting, and then the pixels with the PNG behind them. */
static tq_status print_png(const tq_thumbnail *t, double *work, size_t work_bytes, FILE *out) {
    size_t count = (size_t)(t->rows * t->cols), room = work_bytes - count;
    tq_window window =
        tq_window_of_values(memcpy(work, t->mean, count * sizeof *work), (int64_t)count, 0.002);
    png_byte *pixels = (png_byte *)work;
    png_image image = {.version = PNG_IMAGE_VERSION,
                       .width = (png_uint_32)t->cols,
                       .height = (png_uint_32)t->rows,
                       .format = PNG_FORMAT_GRAY};
    for (size_t k = 0; k < count; k++)
        pixels[k] = isfinite(t->mean[k]) ? (png_byte)tq_level_in(window, t->mean[k], 255) : 0;
    if (!png_image_write_to_memory(&image, pixels + count, &room, false, pixels, 0, NULL))
        return tq_fail(t->call, TQ_ERR_MEMORY, "out of memory");
    fputs("data:image/png;base64,", out);
    print_base64(pixels + count, room, out);
    return TQ_OK;
}

tq_status tq_thumbnail_finish(tq_thumbnail *t, FILE *out) {
    int64_t count = t->rows * t->cols + 128;
    double *work = tq_alloc(t->call, count, sizeof *work);
    if (work)
        print_png(t, work, (size_t)count * sizeof *work, out);
    tq_free(t->call, work);
    tq_free(t->call, t->mean);
    return t->call->status;
}
