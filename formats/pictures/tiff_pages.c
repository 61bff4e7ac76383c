#include "formats/pictures/tiff_pages.h"

#include "base/team.h"
#include "formats/array/deflate.h"

#include <string.h>

enum { PIECE = 1 << 14 };

/* The lane of a compressed page. A plain one goes to its place piece by piece. */
typedef struct page {
    int64_t *packed_bytes;
    char *plain, *packed;
    int64_t lane_bytes;
} page;

static int64_t size_of_value(const tq_array_spec *spec) {
    return spec->bits ? spec->bits / 8 : 4;
}

static int64_t bytes_of_page(const tq_array_spec *spec) {
    return spec->shape[1] * spec->shape[2] * size_of_value(spec);
}

static page page_in(const tq_array_spec *spec, void *memory) {
    tq_lane lane = {memory, 0};
    page p = {.packed_bytes = tq_lane_take(&lane, 1, sizeof(int64_t))};
    p.plain = tq_lane_take(&lane, bytes_of_page(spec), 1);
    p.packed = tq_lane_take(&lane, tq_deflate_room(bytes_of_page(spec)), 1);
    p.lane_bytes = lane.used;
    return p;
}

/* Sixteen bits have room for every value. Eight would lose the object to a few wild ones. */
tq_tiff_pages tq_tiff_pages_of(tq_writer *w) {
    tq_tiff_pages pages = {
        w, {w->raw, .spec = w->spec}, w->spec.compress ? page_in(&w->spec, NULL).lane_bytes : 0};
    if (w->spec.bits)
        pages.stack.window = tq_window_of_output(w, w->spec.bits == 8 ? 1e-4 : 0);
    tq_stage(w->call, "write", (double)w->spec.shape[0]);
    return pages;
}

/* ---- One page ------------------------------------------------------------------------------ */

/* To memory, or else to the stack's file. */
static tq_status convert_page(const tq_tiff_pages *pages, int64_t slice, char *memory,
                              tq_raw file) {
    tq_writer *w = pages->writer;
    double values[PIECE];
    float singles[PIECE];
    int64_t size = size_of_value(&w->spec), done = 0;
    tq_box whole = {{slice, 0, 0}, {1, w->spec.shape[1], w->spec.shape[2]}};
    for (tq_box box = {0}; tq_next_box(whole, (const int64_t[]){1, 1, 1}, PIECE, &box);) {
        int64_t count = tq_volume(box.count);
        bool needs_levels = w->spec.bits && w->raw.element.kind == 'f';
        const void *elements = needs_levels ? (void *)values : singles;
        TQ_TRY(tq_raw_read(&w->raw, box, values));
        if (needs_levels)
            tq_pack_levels(w, pages->stack.window, values, count);
        else
            tq_encode(w->raw.element, values, count, singles);
        if (memory)
            memcpy(memory + done, elements, (size_t)(count * size));
        else
            TQ_TRY(tq_write_at(w->call, file.fd, w->name.text, elements, count * size,
                               file.offset + done));
        done += count * size;
    }
    return TQ_OK;
}

static void take_differences(const tq_array_spec *spec, char *plain) {
    for (int64_t row = 0, n = spec->shape[2]; row < spec->shape[1]; row++) {
        uint8_t *bytes = (uint8_t *)plain + row * n;
        uint16_t *words = (uint16_t *)plain + row * n;
        for (int64_t k = n - 1; spec->bits == 8 && k > 0; k--)
            bytes[k] = (uint8_t)(bytes[k] - bytes[k - 1]);
        for (int64_t k = n - 1; spec->bits == 16 && k > 0; k--)
            words[k] = (uint16_t)(words[k] - words[k - 1]);
    }
}

static void compress_page(void *self, int64_t slice, void *lane) {
    const tq_tiff_pages *pages = self;
    const tq_array_spec *spec = &pages->writer->spec;
    page p = page_in(spec, lane);
    if (convert_page(pages, slice, p.plain, pages->stack.file))
        return;
    if (spec->bits)
        take_differences(spec, p.plain);
    *p.packed_bytes = tq_deflate(pages->writer->call, p.plain, bytes_of_page(spec), p.packed);
}

/* Moves the stack's offset past the page. */
static tq_status append_page(tq_tiff_stack *stack, int64_t number, void *lane) {
    page p = page_in(&stack->spec, lane);
    tq_raw *file = &stack->file;
    TQ_TRY(file->call->status);
    TQ_TRY(tq_write_at(file->call, file->fd, file->name, p.packed, *p.packed_bytes, file->offset));
    TQ_TRY(tq_tiff_place_page(stack, number, file->offset, *p.packed_bytes));
    file->offset += *p.packed_bytes;
    return TQ_OK;
}

tq_status tq_tiff_write_alone(const tq_tiff_pages *pages, int64_t slice, int fd, void *lane) {
    tq_tiff_stack stack = pages->stack;
    stack.file.fd = fd;
    stack.spec.shape[0] = 1;
    stack.spec.labels = stack.spec.labels ? stack.spec.labels + slice : NULL;
    TQ_TRY(tq_tiff_lay_out(&stack));
    if (!stack.spec.compress)
        return convert_page(pages, slice, NULL, stack.file);
    compress_page((void *)pages, slice, lane);
    return append_page(&stack, 0, lane);
}

/* ---- All in one file ----------------------------------------------------------------------- */

typedef struct one_file {
    tq_tiff_pages pages; /* first, for the workers */
    tq_tiff_stack growing;
} one_file;

static void write_plain_page(void *self, int64_t slice, void *lane) {
    (void)lane;
    const tq_tiff_pages *pages = self;
    tq_raw file = pages->stack.file;
    file.offset += slice * bytes_of_page(&pages->stack.spec);
    convert_page(pages, slice, NULL, file);
}

static void deliver_page(void *self, int64_t slice, void *lane) {
    append_page(&((one_file *)self)->growing, slice, lane);
}

static tq_status write_pages(tq_writer *w, int fd) {
    one_file f = {.pages = tq_tiff_pages_of(w)};
    bool compress = w->spec.compress;
    f.pages.stack.file.fd = fd;
    TQ_TRY(tq_tiff_lay_out(&f.pages.stack));
    f.growing = f.pages.stack;
    return tq_run_stream(w->call, &(tq_stream){"write", w->spec.shape[0], f.pages.lane_bytes,
                                               TQ_DEFLATE_STATE, .work = 1, .self = &f,
                                               .run = compress ? compress_page : write_plain_page,
                                               .deliver = compress ? deliver_page : NULL});
}

static tq_status encode(tq_writer *w) {
    tq_output output = {0};
    if (tq_output_begin(w->call, &output, w->values.path.text, 0) == TQ_OK)
        write_pages(w, output.fd);
    return tq_output_finish(w->call, &output);
}

tq_status tq_tiff_begin_later(tq_writer *w, const char *inside) {
    (void)inside;
    return w->call->status;
}

const tq_format_table tq_encoded_tiff_format = {
    .name = "tiff", .begin = tq_tiff_begin_later, .encode = encode};
