#include "formats/hdf5/hdf5_map.h"

#include "formats/hdf5/hdf5_sources.h"

#include <string.h>
#include <unistd.h>

/* The library walks its index from the start for each address, so that a table takes the square of
 * its length. A plain chunk is worth more of that, since it then needs no copy. */
enum { MOST_PACKED_CHUNKS = 4096, MOST_PLAIN_CHUNKS = 16384 };

typedef struct mapper {
    const tq_reader *reader;
    tq_call *call;
    hid_t type;
    tq_h5_stack *first;
} mapper;

static char *copy_of(tq_call *call, const char *text) {
    char *copy = tq_alloc(call, (int64_t)strlen(text) + 1, 1);
    return copy ? memcpy(copy, text, strlen(text) + 1) : NULL;
}

/* ---- Datasets that hold their frames ------------------------------------------------------- */

static bool take_codecs(hid_t creation, tq_codec_chain *chain) {
    chain->count = H5Pget_nfilters(creation);
    if (chain->count > TQ_MOST_CODECS)
        return false;
    for (int k = 0; k < chain->count; k++) {
        tq_codec *codec = &chain->codec[k];
        unsigned flags, config;
        size_t values = TQ_CODEC_VALUES;
        codec->id =
            H5Pget_filter2(creation, (unsigned)k, &flags, &values, codec->value, 0, NULL, &config);
        if (!tq_knows_codec(codec->id))
            return false;
    }
    return true;
}

/* Releases of the library disagree on whether addresses count a user's block. */
static bool has_plain_addresses(hid_t dataset) {
    hsize_t user_block = 0;
    hid_t file = H5Iget_file_id(dataset);
    hid_t access = H5Fget_access_plist(file), creation = H5Fget_create_plist(file);
    H5Pget_userblock(creation, &user_block);
    bool plain = H5Pget_driver(access) == H5FD_SEC2 && user_block == 0;
    H5Pclose(creation);
    H5Pclose(access);
    H5Fclose(file);
    return plain;
}

/* If the frames themselves may grow, the index numbers its chunks in another order. That is rare,
 * and is left to the library's own reading. */
static bool has_fixed_frames(hid_t dataset, int axes) {
    hsize_t shape[3] = {0}, most[3] = {0};
    hid_t space = H5Dget_space(dataset);
    H5Sget_simple_extent_dims(space, shape + 3 - axes, most + 3 - axes);
    H5Sclose(space);
    return most[2] == shape[2] && (axes == 2 || most[1] == shape[1]);
}

static void look_up_chunks(hid_t dataset, tq_h5_stack *s) {
    for (int64_t k = 0; k < tq_volume(s->across); k++) {
        const hsize_t corner[] = {(hsize_t)(k / s->across[2] / s->across[1] * s->chunk[0]),
                                  (hsize_t)(k / s->across[2] % s->across[1] * s->chunk[1]),
                                  (hsize_t)(k % s->across[2] * s->chunk[2])};
        haddr_t address = HADDR_UNDEF;
        hsize_t bytes = 0;
        unsigned skipped = 0;
        if (H5Dget_chunk_info_by_coord(dataset, corner + 3 - s->axes, &skipped, &address, &bytes) >=
                0 &&
            address != HADDR_UNDEF)
            s->table[k] = (tq_h5_chunk){(int64_t)address, (int64_t)bytes, skipped};
    }
}

static void cut_into_chunks(const mapper *m, const hsize_t chunk[3], tq_h5_stack *s) {
    for (int axis = 0; axis < 3; axis++) {
        s->chunk[axis] = (int64_t)chunk[axis];
        s->across[axis] = tq_ceil_div(axis ? m->reader->shape[axis] : s->frames, s->chunk[axis]);
    }
}

/* These two return whether the frames can be had without the library's filters. */
static bool map_chunks(mapper *m, hid_t dataset, hid_t creation, tq_h5_stack *s) {
    hsize_t chunk[3] = {1, 1, 1};
    unsigned options = 0; /* the only one leaves the chunks at the edges unfiltered */
    H5Pget_chunk_opts(creation, &options);
    if (options || H5Pget_chunk(creation, s->axes, chunk + 3 - s->axes) != s->axes ||
        !take_codecs(creation, &s->codecs))
        return false;
    cut_into_chunks(m, chunk, s);
    int64_t most = s->codecs.count ? MOST_PACKED_CHUNKS : MOST_PLAIN_CHUNKS;
    if (tq_volume(s->across) > most || !has_plain_addresses(dataset) ||
        !has_fixed_frames(dataset, s->axes))
        return s == m->first;
    s->table = tq_alloc(m->call, tq_volume(s->across), sizeof *s->table);
    if (s->table)
        look_up_chunks(dataset, s);
    return s->table != NULL;
}

static bool map_contiguous(mapper *m, hid_t dataset, tq_h5_stack *s) {
    const int64_t *shape = m->reader->shape;
    haddr_t start = H5Dget_offset(dataset);
    if (start == HADDR_UNDEF || !has_plain_addresses(dataset))
        return false;
    cut_into_chunks(m, (const hsize_t[]){1, (hsize_t)shape[1], (hsize_t)shape[2]}, s);
    int64_t bytes = tq_volume(s->chunk) * m->reader->element.size;
    s->table = tq_alloc(m->call, s->frames, sizeof *s->table);
    for (int64_t k = 0; s->table && k < s->frames; k++)
        s->table[k] = (tq_h5_chunk){(int64_t)start + k * bytes, bytes, 0};
    return s->table != NULL;
}

/* ---- Virtual datasets ---------------------------------------------------------------------- */

/* Whole frames: runs of `block`, which start `stride` apart. */
typedef struct frame_run {
    int64_t start, stride, block, count; /* the last in frames; INT64_MAX for all there are */
} frame_run;

static int64_t frame_in(frame_run run, int64_t k) {
    return run.start + k / run.block * run.stride + k % run.block;
}

/* Closes the space. The count is 0 if it selects anything but a regular run of whole frames. */
static frame_run frames_selected(const mapper *m, hid_t space) {
    hsize_t start[3] = {0}, stride[3] = {1, 1, 1}, count[3] = {1, 1, 1}, block[3] = {1, 1, 1};
    int lacking = 3 - H5Sget_simple_extent_ndims(space);
    bool is_all = H5Sget_select_type(space) == H5S_SEL_ALL;
    bool is_run = !is_all && tq_within(lacking, 0, 1) &&
                  H5Sget_regular_hyperslab(space, start + lacking, stride + lacking,
                                           count + lacking, block + lacking) >= 0;
    H5Sclose(space);
    for (int axis = 1; axis < 3; axis++)
        is_run &= start[axis] == 0 && (count[axis] == 1 || stride[axis] == block[axis]) &&
                  count[axis] * block[axis] == (hsize_t)m->reader->shape[axis];
    if (is_all || !is_run || count[0] == H5S_UNLIMITED || block[0] == H5S_UNLIMITED)
        return (frame_run){0, 1, 1, is_all ? INT64_MAX : 0};
    return (frame_run){(int64_t)start[0], (int64_t)stride[0], (int64_t)block[0],
                       tq_product((int64_t)count[0], (int64_t)block[0])};
}

static const tq_h5_stack *map_stack(mapper *m, hid_t dataset, const char *name);

static const tq_h5_stack *map_source(mapper *m, hid_t dataset, hid_t creation, size_t mapping) {
    tq_path name = tq_h5_source_name(dataset, creation, mapping);
    for (const tq_h5_stack *s = m->first; s; s = s->next)
        if (s->name && strcmp(s->name, name.text) == 0)
            return s;
    hid_t source = tq_h5_open_source(m->call, dataset, creation, mapping);
    if (source < 0)
        return NULL;
    const tq_h5_stack *stack = map_stack(m, source, name.text);
    H5Dclose(source);
    return stack;
}

/* A mapping of parts of frames may overlap any other, so that it leaves all to the library. */
static void map_virtual(mapper *m, hid_t dataset, hid_t creation, tq_h5_stack *s) {
    size_t mappings = 0;
    H5Pget_virtual_count(creation, &mappings);
    for (size_t k = 0; k < mappings && !m->call->status; k++) {
        frame_run to = frames_selected(m, H5Pget_virtual_vspace(creation, k));
        frame_run from = frames_selected(m, H5Pget_virtual_srcspace(creation, k));
        if (to.count == 0 || from.count == 0) {
            memset(s->frame, 0, (size_t)s->frames * sizeof *s->frame);
            return;
        }
        const tq_h5_stack *source = map_source(m, dataset, creation, k);
        for (int64_t f = 0; f < to.count && frame_in(to, f) < s->frames; f++) {
            bool is_there = source && frame_in(from, f) < source->frames;
            s->frame[frame_in(to, f)] =
                is_there ? source->frame[frame_in(from, f)] : (tq_h5_frame){0};
        }
    }
}

/* ---- Either -------------------------------------------------------------------------------- */

/* Leaves the stack without frames unless they have the reader's shape and type. */
static void take_shape(const mapper *m, hid_t dataset, tq_h5_stack *s) {
    hsize_t shape[3] = {1, 1, 1};
    hid_t space = H5Dget_space(dataset), type = H5Dget_type(dataset);
    s->axes = H5Sget_simple_extent_ndims(space);
    if (tq_within(s->axes, 2, 3) && H5Tequal(type, m->type) > 0)
        H5Sget_simple_extent_dims(space, shape + 3 - s->axes, NULL);
    else
        shape[0] = 0;
    bool fits =
        (int64_t)shape[1] == m->reader->shape[1] && (int64_t)shape[2] == m->reader->shape[2];
    s->frames = fits ? (int64_t)shape[0] : 0;
    H5Tclose(type);
    H5Sclose(space);
}

static void map_frames(mapper *m, hid_t dataset, tq_h5_stack *s) {
    hid_t creation = H5Dget_create_plist(dataset);
    H5D_layout_t layout = H5Pget_layout(creation);
    bool holds_them = (layout == H5D_CHUNKED && map_chunks(m, dataset, creation, s)) ||
                      (layout == H5D_CONTIGUOUS && map_contiguous(m, dataset, s));
    for (int64_t k = 0; holds_them && k < s->frames; k++)
        s->frame[k] = (tq_h5_frame){s, k};
    if (layout == H5D_VIRTUAL)
        map_virtual(m, dataset, creation, s);
    H5Pclose(creation);
}

static const tq_h5_stack *map_stack(mapper *m, hid_t dataset, const char *name) {
    tq_path file = {""};
    tq_h5_stack *s = tq_alloc(m->call, 1, sizeof *s);
    if (!s)
        return NULL;
    tq_h5_stack **link = m->first ? &m->first->next : &m->first;
    *s = (tq_h5_stack){.fd = -1, .next = *link};
    *link = s;
    H5Fget_name(dataset, file.text, sizeof file.text);
    take_shape(m, dataset, s);
    s->name = copy_of(m->call, name);
    s->file = copy_of(m->call, file.text);
    s->frame = tq_alloc(m->call, s->frames, sizeof *s->frame);
    if (s->frame && s->frames)
        map_frames(m, dataset, s);
    return s->frame ? s : NULL;
}

tq_status tq_h5_map(const tq_reader *reader, hid_t dataset, tq_h5_stack **map) {
    mapper m = {reader, reader->call, H5Dget_type(dataset), NULL};
    map_stack(&m, dataset, "");
    H5Tclose(m.type);
    *map = m.first;
    return m.call->status;
}

void tq_h5_map_free(tq_call *call, tq_h5_stack *map) {
    for (tq_h5_stack *s = map, *next; s; s = next) {
        void *parts[] = {s->name, s->file, s->frame, s->table, s};
        next = s->next;
        if (s->fd >= 0)
            close(s->fd);
        for (int k = 0; k < TQ_COUNT(parts); k++)
            tq_free(call, parts[k]);
    }
}
