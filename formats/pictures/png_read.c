/* Reads grey PNG pictures, with their values as they are stored. */
#include "formats/pictures/png_file.h"

#include <errno.h>
#include <stdio.h>

void tq_png_error(png_structp png, png_const_charp message) {
    (void)message;
    png_longjmp(png, 1);
}

void tq_png_warning(png_structp png, png_const_charp message) {
    (void)png, (void)message;
}

static bool has_grey_palette(png_structp png, png_infop info) {
    png_colorp palette;
    int count = 0;
    if (png_get_color_type(png, info) != PNG_COLOR_TYPE_PALETTE ||
        !png_get_PLTE(png, info, &palette, &count))
        return false;
    for (int k = 0; k < count; k++)
        if (palette[k].red != palette[k].green || palette[k].red != palette[k].blue)
            return false;
    return true;
}

static bool read_header(png_structp png, png_infop info, FILE *file) {
    if (setjmp(png_jmpbuf(png)))
        return false;
    png_init_io(png, file);
    png_read_info(png, info);
    if (has_grey_palette(png, info)) {
        png_set_palette_to_rgb(png);
        png_set_rgb_to_gray(png, PNG_ERROR_ACTION_NONE, -1, -1);
    }
    png_set_packing(png);
    png_set_strip_alpha(png);
    png_set_interlace_handling(png);
    png_read_update_info(png, info);
    return true;
}

static bool read_pixels(png_structp png, png_infop info, png_byte *pixels) {
    if (setjmp(png_jmpbuf(png)))
        return false;
    for (int pass = png_get_interlace_type(png, info) ? PNG_INTERLACE_ADAM7_PASSES : 1; pass-- > 0;)
        for (size_t row = 0; row < png_get_image_height(png, info); row++)
            png_read_row(png, pixels + row * png_get_rowbytes(png, info), NULL);
    return true;
}

static void decode(tq_reader *reader, png_structp png, png_infop info, FILE *file) {
    tq_call *call = reader->call;
    bool sound = read_header(png, info, file);
    if (sound && png_get_color_type(png, info) != PNG_COLOR_TYPE_GRAY)
        tq_fail(call, TQ_ERR_INPUT,
                "%s is a colour picture (RGB, or a palette that is not grey); save it as grey",
                reader->name.text);
    const int64_t shape[] = {png_get_image_height(png, info), png_get_image_width(png, info)};
    reader->element = (tq_element){'u', png_get_bit_depth(png, info) / 8, true};
    if (!sound || (!call->status && !tq_reader_set_shape(reader, 2, shape) &&
                   !tq_reader_use_memory(reader, false) &&
                   !read_pixels(png, info, (png_byte *)reader->raw.memory)))
        tq_fail(call, TQ_ERR_INPUT, "%s is not a PNG file, or is damaged; copy it again",
                reader->name.text);
}

tq_status tq_png_open(tq_reader *reader, const tq_location *at) {
    FILE *file = fopen(at->file.text, "rbe");
    if (!file)
        return tq_fail_system(reader->call, errno, "open", at->file.text);
    png_structp png =
        png_create_read_struct(PNG_LIBPNG_VER_STRING, NULL, tq_png_error, tq_png_warning);
    png_infop info = png_create_info_struct(png);
    if (info)
        decode(reader, png, info, file);
    else
        tq_fail(reader->call, TQ_ERR_MEMORY, "out of memory");
    png_destroy_read_struct(&png, &info, NULL);
    fclose(file);
    return reader->call->status;
}
