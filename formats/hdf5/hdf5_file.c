#include "formats/hdf5/hdf5_file.h"

#include "base/text.h"
#include "formats/hdf5/hdf5_chunks.h"
#include "formats/hdf5/hdf5_errors.h"
#include "formats/hdf5/hdf5_holes.h"
#include "formats/hdf5/hdf5_sources.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>

tq_h5_printer tq_h5_silence(void) {
    tq_h5_printer printer = {0};
    H5Eget_auto2(H5E_DEFAULT, &printer.function, &printer.data);
    H5Eset_auto2(H5E_DEFAULT, NULL, NULL);
    return printer;
}

void tq_h5_restore(tq_h5_printer printer) {
    H5Eset_auto2(H5E_DEFAULT, printer.function, printer.data);
}

void tq_h5_close(hid_t id) {
    if (id > 0)
        H5Idec_ref(id);
}

hid_t tq_h5_open(tq_call *call, const char *path) {
    hid_t file = tq_h5_open_unlocked(path);
    if (file < 0)
        tq_fail(call, TQ_ERR_INPUT, "cannot open %s: %s", path, tq_h5_last_error().text);
    else
        tq_h5_claim_file(call, file);
    return file;
}

bool tq_h5_has_dataset(hid_t file, const char *path) {
    hid_t dataset = H5Dopen2(file, path, H5P_DEFAULT);
    tq_h5_close(dataset);
    return dataset >= 0;
}

tq_label tq_h5_attribute(hid_t file, const char *object, const char *name) {
    enum { MOST = 4, LONGEST = 64 };
    tq_label label = {""};
    hid_t attribute = H5Aopen_by_name(file, object, name, H5P_DEFAULT, H5P_DEFAULT);
    hid_t type = H5Aget_type(attribute), space = H5Aget_space(attribute);
    hssize_t count = H5Sget_simple_extent_npoints(space);
    if (H5Tget_class(type) == H5T_STRING && count >= 1 && count <= MOST) {
        char *varying[MOST] = {0}, fixed[MOST][LONGEST] = {""};
        bool varies = H5Tis_variable_str(type) > 0;
        hid_t wanted = H5Tcopy(type);
        if (!varies && H5Tset_size(wanted, LONGEST) >= 0)
            H5Tset_strpad(wanted, H5T_STR_NULLTERM);
        H5Aread(attribute, wanted, varies ? (void *)varying : fixed);
        for (int k = 0; k < count; k++) {
            size_t used = strlen(label.text);
            snprintf(label.text + used, sizeof label.text - used, "%s%.63s", k ? ":" : "",
                     varying[k] ? varying[k] : fixed[k]);
            H5free_memory(varying[k]);
        }
        tq_h5_close(wanted);
    }
    tq_h5_close(space);
    tq_h5_close(type);
    tq_h5_close(attribute);
    return label;
}

tq_label tq_h5_attribute_of(tq_location at, const char *attribute) {
    tq_call ignored = {0};
    tq_h5_printer printer = tq_h5_silence();
    hid_t file = at.inside ? tq_h5_open(&ignored, at.file.text) : -1;
    tq_label label = file < 0 ? (tq_label){""} : tq_h5_attribute(file, at.inside, attribute);
    tq_h5_close(file);
    tq_h5_restore(printer);
    return label;
}

static bool read_first_value(hid_t file, const char *path, double *value) {
    const hsize_t origin[H5S_MAX_RANK] = {0};
    hid_t dataset = H5Dopen2(file, path, H5P_DEFAULT);
    hid_t space = H5Dget_space(dataset), one = H5Screate(H5S_SCALAR);
    if (H5Sget_simple_extent_ndims(space) > 0)
        H5Sselect_elements(space, H5S_SELECT_SET, 1, origin);
    bool read = H5Dread(dataset, H5T_NATIVE_DOUBLE, one, space, H5P_DEFAULT, value) >= 0;
    tq_h5_close(one);
    tq_h5_close(space);
    tq_h5_close(dataset);
    return read;
}

bool tq_h5_numbers(hid_t file, const char *object, const char *name, int count, double *values) {
    if (!name)
        return read_first_value(file, object, values);
    hid_t attribute = H5Aopen_by_name(file, object, name, H5P_DEFAULT, H5P_DEFAULT);
    hid_t space = H5Aget_space(attribute);
    bool read = H5Sget_simple_extent_npoints(space) == count &&
                H5Aread(attribute, H5T_NATIVE_DOUBLE, values) >= 0;
    tq_h5_close(space);
    tq_h5_close(attribute);
    return read || (count == 1 && tq_parse_real(tq_h5_attribute(file, object, name).text, values));
}

static bool is_numeric(hid_t type) {
    return H5Tget_class(type) == H5T_INTEGER || H5Tget_class(type) == H5T_FLOAT;
}

static int shape_of(hid_t dataset, int64_t shape[H5S_MAX_RANK]) {
    hsize_t dims[H5S_MAX_RANK];
    hid_t space = H5Dget_space(dataset);
    int axes = H5Sget_simple_extent_dims(space, dims, NULL);
    for (int k = 0; k < axes; k++)
        shape[k] = (int64_t)dims[k];
    tq_h5_close(space);
    return axes;
}

/* ---- Walking ------------------------------------------------------------------------------- */

typedef struct walker {
    tq_h5_visit_fn *visit;
    void *self;
    char path[1024];
    int depth, budget; /* links can form cycles */
    tq_h5_unreadable *unreadable;
} walker;

static void keep_unreadable(walker *w, hid_t group, const char *name) {
    if (*w->unreadable->path && !tq_ends_with(w->path, "/data"))
        return;
    memcpy(w->unreadable->path, w->path, sizeof w->path);
    w->unreadable->cause = tq_h5_why_unreadable(group, name);
}

static herr_t on_link(hid_t group, const char *name, const H5L_info_t *link, void *self) {
    (void)link;
    walker *w = self;
    size_t length = strlen(w->path);
    if (w->budget-- <= 0)
        return 1;
    snprintf(w->path + length, sizeof w->path - length, "/%s", name);
    hid_t object = H5Oopen(group, name, H5P_DEFAULT);
    if (object < 0 && w->unreadable) {
        keep_unreadable(w, group, name);
    } else if (H5Iget_type(object) == H5I_GROUP && w->depth < 8) {
        w->depth++;
        H5Literate(object, H5_INDEX_NAME, H5_ITER_INC, NULL, on_link, w);
        w->depth--;
    } else if (H5Iget_type(object) == H5I_DATASET) {
        tq_h5_dataset dataset = {.path = w->path};
        hid_t type = H5Dget_type(object);
        dataset.axes = shape_of(object, dataset.shape);
        if (is_numeric(type) && dataset.axes > 0)
            w->visit(w->self, &dataset);
        tq_h5_close(type);
    }
    tq_h5_close(object);
    w->path[length] = '\0';
    return 0;
}

void tq_h5_visit(hid_t file, tq_h5_visit_fn *visit, void *self, tq_h5_unreadable *unreadable) {
    walker w = {visit, self, .budget = 100000, .unreadable = unreadable};
    if (H5Literate(file, H5_INDEX_NAME, H5_ITER_INC, NULL, on_link, &w) < 0 && unreadable)
        *unreadable = (tq_h5_unreadable){"/", tq_h5_last_error()};
}

/* ---- Reading a dataset --------------------------------------------------------------------- */

typedef tq_h5_source source;

static bool select_box(const tq_reader *reader, tq_box box, hid_t in_file, hid_t *in_memory) {
    const source *s = reader->self;
    hsize_t start[H5S_MAX_RANK], count[H5S_MAX_RANK];
    for (int k = 0; k < s->axes; k++) {
        int axis = k - s->skipped + 3 - reader->axes;
        bool kept = k >= s->skipped && axis < 3;
        start[k] = kept ? (hsize_t)box.start[axis] : 0;
        count[k] = kept ? (hsize_t)box.count[axis] : 1;
    }
    *in_memory = H5Screate_simple(s->axes, count, NULL);
    return H5Sselect_hyperslab(in_file, H5S_SELECT_SET, start, NULL, count, NULL) >= 0;
}

static tq_label frames_label(const tq_reader *reader, tq_box box) {
    tq_label label = {""};
    int64_t first = box.start[0], last = first + box.count[0] - 1;
    if (reader->axes == 3)
        snprintf(label.text, sizeof label.text,
                 first == last ? ", frame %" PRId64 : ", frames %" PRId64 " to %" PRId64, first,
                 last);
    return label;
}

static tq_status read_box(tq_reader *reader, tq_box box, bool as_stored, void *values) {
    const source *s = reader->self;
    tq_h5_printer printer = tq_h5_silence();
    hid_t in_file = H5Dget_space(s->dataset), in_memory, type = H5Dget_type(s->dataset);
    if (!select_box(reader, box, in_file, &in_memory) ||
        H5Dread(s->dataset, as_stored ? type : H5T_NATIVE_DOUBLE, in_memory, in_file, H5P_DEFAULT,
                values) < 0)
        tq_fail(reader->call, TQ_ERR_INPUT, "cannot read %s%s: %s", reader->name.text,
                frames_label(reader, box).text, tq_h5_last_error().text);
    tq_h5_close(type);
    tq_h5_close(in_file);
    tq_h5_close(in_memory);
    tq_h5_restore(printer);
    return reader->call->status;
}

static bool read_stored(tq_reader *reader, tq_box box, void *elements) {
    read_box(reader, box, true, elements);
    return true;
}

/* The library converts slowly, so plain elements come as they are, into the end of `values`. They
 * are widened from the front, and so before anything overwrites them. */
static tq_status read_dataset(tq_reader *reader, tq_box box, double *values) {
    enum { PIECE = 2048 };
    int64_t size = reader->element.size, count = tq_volume(box.count);
    if (!((const source *)reader->self)->plain || size == 8)
        return read_box(reader, box, false, values);
    char *packed = (char *)(values + count) - count * size, piece[4 * PIECE];
    TQ_TRY(read_box(reader, box, true, packed));
    for (int64_t done = 0; done < count; done += PIECE) {
        memcpy(piece, packed + done * size, (size_t)(tq_min(PIECE, count - done) * size));
        tq_decode(reader->element, piece, tq_min(PIECE, count - done), values + done, 1);
    }
    return TQ_OK;
}

static tq_status begin_decoding(tq_reader *reader) {
    source *s = reader->self;
    tq_h5_printer printer = tq_h5_silence();
    if (tq_h5_map(reader, s->dataset, &s->map) == TQ_OK)
        tq_h5_begin_chunks(reader);
    tq_h5_restore(printer);
    return reader->call->status;
}

static void fetch_piece(tq_reader *reader, tq_piece *piece) {
    tq_h5_printer printer = tq_h5_silence();
    if (!tq_h5_fetch_chunks(reader, piece))
        read_box(reader, piece->box, true, piece->values);
    tq_h5_restore(printer);
}

static const tq_decoder decoder = {begin_decoding, tq_h5_chunk_needs, fetch_piece,
                                   tq_h5_decode_chunks};

static void close_dataset(tq_reader *reader) {
    source *s = reader->self;
    tq_h5_close(s->dataset);
    tq_h5_map_free(reader->call, s->map);
    tq_refund(reader->call, s->charged);
    tq_free(reader->call, s);
}

/* A compressed chunk is decoded whole, beside its compressed form. */
static tq_status inspect_storage(tq_reader *reader, source *s) {
    hsize_t chunk[H5S_MAX_RANK];
    hid_t creation = H5Dget_create_plist(s->dataset);
    int filters = H5Pget_nfilters(creation);
    if (filters > 0 && H5Pget_chunk(creation, H5S_MAX_RANK, chunk) == s->axes)
        for (int k = 0; k < reader->axes; k++)
            reader->unit[3 - reader->axes + k] = (int64_t)chunk[s->skipped + k];
    tq_h5_close(creation);
    int64_t bytes =
        3 * TQ_MIB + tq_product(tq_volume(reader->unit), 3 * (int64_t)reader->element.size);
    if (!tq_charge(reader->call, bytes))
        s->charged = bytes;
    return reader->call->status;
}

static bool is_plain_type(hid_t type) {
    const hid_t plain[] = {H5T_STD_U8LE,  H5T_STD_I8LE,  H5T_STD_U16LE,  H5T_STD_I16LE,
                           H5T_STD_U32LE, H5T_STD_I32LE, H5T_IEEE_F32LE, H5T_IEEE_F64LE};
    for (int k = 0; k < TQ_COUNT(plain); k++)
        if (H5Tequal(type, plain[k]) > 0)
            return true;
    return false;
}

/* A contiguous dataset is a raw region of its file, which is read several times as fast without
 * the library's sieve and conversions. */
static void read_past_library(tq_reader *reader, const source *s) {
    tq_path file;
    haddr_t offset = H5Dget_offset(s->dataset);
    if (offset == HADDR_UNDEF || H5Fget_name(s->dataset, file.text, sizeof file.text) <= 0)
        return;
    hid_t owner = H5Iget_file_id(s->dataset), access = H5Fget_access_plist(owner);
    bool one_file = H5Pget_driver(access) == H5FD_SEC2;
    tq_h5_close(access);
    tq_h5_close(owner);
    reader->raw.fd = one_file ? open(file.text, O_RDONLY | O_CLOEXEC) : -1;
    if (reader->raw.fd < 0)
        return;
    reader->raw.offset = (int64_t)offset;
    reader->raw.element = reader->element;
    tq_raw_set_order(&reader->raw, reader->shape, false);
    tq_reader_leave_source(reader);
}

static tq_status refuse_absent(const tq_reader *reader, hid_t file, const char *path) {
    tq_h5_cause cause = tq_h5_why_unreadable(file, path);
    if (*cause.text)
        return tq_fail(reader->call, TQ_ERR_INPUT, "cannot read %s: %s", reader->name.text,
                       cause.text);
    return tq_fail(reader->call, TQ_ERR_INPUT,
                   "%s: there is no dataset %s; `h5ls -r` lists the datasets", reader->name.text,
                   path);
}

tq_status tq_h5_attach(tq_reader *reader, hid_t file, const char *path) {
    tq_call *call = reader->call;
    source *s = reader->self = tq_alloc(call, 1, sizeof *s);
    if (!s)
        return call->status;
    reader->format = "hdf5";
    reader->read = read_dataset;
    reader->close = close_dataset;
    s->dataset = tq_h5_open_dataset(call, file, path);
    if (s->dataset < 0)
        return refuse_absent(reader, file, path);
    TQ_TRY(tq_h5_check_sources(call, reader->name.text, s->dataset));
    hid_t type = H5Dget_type(s->dataset);
    bool numeric = is_numeric(type);
    s->plain = is_plain_type(type);
    reader->element = (tq_element){H5Tget_class(type) == H5T_FLOAT     ? 'f'
                                   : H5Tget_sign(type) == H5T_SGN_NONE ? 'u'
                                                                       : 'i',
                                   (int)H5Tget_size(type), false};
    tq_h5_close(type);
    if (!numeric)
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s does not hold real numbers; name a dataset that does",
                       reader->name.text);
    int64_t shape[H5S_MAX_RANK];
    s->axes = shape_of(s->dataset, shape);
    while (s->axes - s->skipped > 3 && shape[s->skipped] == 1)
        s->skipped++;
    TQ_TRY(tq_reader_set_shape(reader, s->axes, shape));
    TQ_TRY(inspect_storage(reader, s));
    tq_h5_warn_of_holes(reader, s->dataset);
    if (!s->plain)
        return TQ_OK;
    reader->read_stored = read_stored;
    reader->decoder = &decoder;
    read_past_library(reader, s);
    return TQ_OK;
}
