#include "formats/hdf5/hdf5_write.h"

#include "base/team.h"
#include "formats/array/deflate.h"
#include "formats/hdf5/hdf5_file.h"

/* ---- The dataset --------------------------------------------------------------------------- */

static bool set_attribute(hid_t object, const char *name, hid_t type, const void *value) {
    hid_t space = H5Screate(H5S_SCALAR);
    hid_t attribute = H5Acreate2(object, name, type, space, H5P_DEFAULT, H5P_DEFAULT);
    bool written = H5Awrite(attribute, type, value) >= 0;
    tq_h5_close(attribute);
    tq_h5_close(space);
    return written;
}

static bool set_text(hid_t object, const char *name, const char *value) {
    hid_t text = H5Tcopy(H5T_C_S1);
    H5Tset_size(text, H5T_VARIABLE);
    H5Tset_cset(text, H5T_CSET_UTF8);
    bool written = set_attribute(object, name, text, (const void *)&value);
    tq_h5_close(text);
    return written;
}

static bool set_length(hid_t object, const char *name, const tq_array_spec *spec, double length) {
    double value = tq_true_length(spec->scale, length);
    return set_attribute(object, name, H5T_NATIVE_DOUBLE, &value);
}

static bool describe(hid_t dataset, const tq_array_spec *spec) {
    bool written = !spec->history || set_text(dataset, "tomoqr", spec->history);
    if (spec->slice_spacing > 0) {
        written &= set_length(dataset, "first_slice", spec, spec->first_slice);
        written &= set_length(dataset, "slice_spacing", spec, spec->slice_spacing);
    }
    if (spec->whole_side) {
        written &= set_attribute(dataset, "first_row", H5T_NATIVE_INT64, &spec->first_row);
        written &= set_attribute(dataset, "first_column", H5T_NATIVE_INT64, &spec->first_column);
    }
    if (spec->pixel_size > 0) {
        written &= set_length(dataset, "pixel_size", spec, spec->pixel_size);
        written &= set_text(dataset, "length_unit", tq_length_unit_name(spec->scale));
        written &= set_text(dataset, "value_unit", tq_value_unit_name(spec->scale).text);
    }
    return written;
}

typedef struct output {
    tq_h5_printer printer;
    hid_t file, dataset;
} output;

/* Closes the list of properties. On failure too, the output must be closed. */
static output create_output(const tq_writer *w, const char *path, hid_t creation) {
    const hsize_t shape[] = {(hsize_t)w->spec.shape[0], (hsize_t)w->spec.shape[1],
                             (hsize_t)w->spec.shape[2]};

    output o = {.printer = tq_h5_silence()};
    hid_t space = H5Screate_simple(w->spec.axes, shape + 3 - w->spec.axes, NULL);
    hid_t link = H5Pcreate(H5P_LINK_CREATE), access = H5Pcreate(H5P_FILE_ACCESS);
    H5Pset_create_intermediate_group(link, 1);
    H5Pset_file_locking(access, false, true);
    H5Pset_alignment(access, TQ_MIB, (hsize_t)tq_value_alignment(&w->spec, 1));
    o.file = H5Fcreate(path, H5F_ACC_TRUNC, H5P_DEFAULT, access);
    o.dataset = H5Dcreate2(o.file, w->inside ? w->inside : TQ_DEFAULT_DATASET,
                           w->spec.type == TQ_FLOAT32 ? H5T_IEEE_F32LE : H5T_IEEE_F64LE, space,
                           link, creation, H5P_DEFAULT);
    const hid_t used[] = {creation, link, access, space};
    for (int k = 0; k < TQ_COUNT(used); k++)
        tq_h5_close(used[k]);
    return o;
}

static tq_status refuse_output(const tq_writer *w) {
    return tq_fail(w->call, TQ_ERR_IO,
                   "cannot create %s; check the dataset's name and the disk's space", w->name.text);
}

static tq_status close_output(const tq_writer *w, output o) {
    bool is_whole = o.dataset >= 0 && describe(o.dataset, &w->spec);
    is_whole &= H5Dclose(o.dataset) >= 0;
    is_whole &= H5Fclose(o.file) >= 0;
    tq_h5_restore(o.printer);
    return is_whole ? w->call->status : refuse_output(w);
}

static void count_dataset(void *count, const tq_h5_dataset *dataset) {
    (void)dataset;
    ++*(int *)count;
}

/* Naming a dataset suggests that the rest of the file stays, but outputs replace whole files. */
static tq_status protect_other_data(tq_writer *w, const char *inside) {
    if (!inside)
        return w->call->status;
    int count = 0;
    tq_h5_printer printer = tq_h5_silence();
    hid_t old = H5Fopen(w->values.path.text, H5F_ACC_RDONLY, H5P_DEFAULT);
    if (old >= 0)
        tq_h5_visit(old, count_dataset, &count, NULL);
    if (count > (int)tq_h5_has_dataset(old, inside))
        tq_fail(w->call, TQ_ERR_INPUT,
                "%s holds other data, which would be lost; write to a new file",
                w->values.path.text);
    tq_h5_close(old);
    tq_h5_restore(printer);
    return w->call->status;
}

/* A contiguous dataset, allocated at once, is a raw region of the file. */
tq_status tq_h5_begin_output(tq_writer *w, const char *inside) {
    TQ_TRY(protect_other_data(w, inside));
    hid_t creation = H5Pcreate(H5P_DATASET_CREATE);
    H5Pset_alloc_time(creation, H5D_ALLOC_TIME_EARLY);
    H5Pset_fill_time(creation, H5D_FILL_TIME_NEVER);
    output o = create_output(w, w->values.temporary.text, creation);
    haddr_t offset = H5Dget_offset(o.dataset);
    w->raw.offset = (int64_t)offset;
    if (offset == HADDR_UNDEF)
        refuse_output(w);
    return close_output(w, o);
}

/* ---- Compressed ---------------------------------------------------------------------------- */

enum { CHUNK_BYTES = 1 << 20 }; /* what the library's cache holds unless a reader asks for more */

/* A chunk is a band of rows of one slice, shuffled and deflated as the library would do it. */
typedef struct compression {
    const tq_writer *writer;
    hid_t dataset;
    int64_t rows, bands, bytes; /* of a chunk, in a slice, and of a chunk */
} compression;

typedef struct chunk {
    int64_t *packed_bytes;
    char *plain, *shuffled, *packed;
    int64_t lane_bytes;
} chunk;

static chunk chunk_in(const compression *c, void *memory) {
    tq_lane lane = {memory, 0};
    chunk k = {.packed_bytes = tq_lane_take(&lane, 1, sizeof(int64_t))};
    k.plain = tq_lane_take(&lane, c->bytes, 1);
    k.shuffled = tq_lane_take(&lane, c->bytes, 1);
    k.packed = tq_lane_take(&lane, tq_deflate_room(c->bytes), 1);
    k.lane_bytes = lane.used;
    return k;
}

static void compress_chunk(void *self, int64_t item, void *lane) {
    const compression *c = self;
    const tq_raw *raw = &c->writer->raw;
    const int64_t *shape = c->writer->spec.shape, size = raw->element.size;
    chunk k = chunk_in(c, lane);
    int64_t row = item % c->bands * c->rows, count = tq_min(c->rows, shape[1] - row) * shape[2];
    int64_t first = (item / c->bands * shape[1] + row) * shape[2], stored = c->bytes / size;
    if (tq_read_at(raw->call, raw->fd, raw->name, k.plain, count * size,
                   raw->offset + first * size))
        return;
    for (int64_t byte = 0; byte < size; byte++)
        for (int64_t value = 0; value < stored; value++)
            k.shuffled[byte * stored + value] =
                (char)(value < count ? k.plain[value * size + byte] : 0);
    *k.packed_bytes = tq_deflate(raw->call, k.shuffled, c->bytes, k.packed);
}

static void deliver_chunk(void *self, int64_t item, void *lane) {
    const compression *c = self;
    chunk k = chunk_in(c, lane);
    const hsize_t corner[] = {(hsize_t)(item / c->bands), (hsize_t)(item % c->bands * c->rows), 0};
    if (H5Dwrite_chunk(c->dataset, H5P_DEFAULT, 0, corner + 3 - c->writer->spec.axes,
                       (size_t)*k.packed_bytes, k.packed) < 0)
        refuse_output(c->writer);
}

static tq_status write_compressed(const tq_writer *w, const char *path) {
    const int64_t *shape = w->spec.shape, row_bytes = shape[2] * w->raw.element.size;
    compression c = {w, .rows = tq_clamp(CHUNK_BYTES / row_bytes, 1, shape[1])};
    c.bands = tq_ceil_div(shape[1], c.rows);
    c.bytes = c.rows * row_bytes;
    const hsize_t cell[] = {1, (hsize_t)c.rows, (hsize_t)shape[2]};
    hid_t creation = H5Pcreate(H5P_DATASET_CREATE);
    H5Pset_chunk(creation, w->spec.axes, cell + 3 - w->spec.axes);
    H5Pset_shuffle(creation);
    H5Pset_deflate(creation, 1);
    output o = create_output(w, path, creation);
    c.dataset = o.dataset;
    tq_stage(w->call, "write", (double)(shape[0] * c.bands));
    tq_run_stream(w->call, &(tq_stream){"write", shape[0] * c.bands, chunk_in(&c, NULL).lane_bytes,
                                        TQ_DEFLATE_STATE, .work = 1, .self = &c,
                                        .run = compress_chunk, .deliver = deliver_chunk});
    return close_output(w, o);
}

static tq_status encode(tq_writer *w) {
    tq_output file = {0};
    if (tq_output_begin(w->call, &file, w->values.path.text, 0) == TQ_OK)
        write_compressed(w, file.temporary.text);
    return tq_output_finish(w->call, &file);
}

const tq_format_table tq_compressed_hdf5_format = {
    .name = "hdf5", .has_double = true, .begin = protect_other_data, .encode = encode};
