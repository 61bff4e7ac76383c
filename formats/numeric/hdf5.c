/* Plain arrays in HDF5 files. Scans are in hdf5_scan.c. */
#include "formats/array/format.h"
#include "formats/numeric/hdf5_file.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define DEFAULT_DATASET "/data"

typedef struct census {
    int count;
    char first[1024], list[512];
} census;

static void count_dataset(void *self, const tq_h5_dataset *dataset) {
    census *c = self;
    size_t used = strlen(c->list);
    if (c->count++ == 0)
        snprintf(c->first, sizeof c->first, "%s", dataset->path);
    if (c->count <= 6)
        snprintf(c->list + used, sizeof c->list - used, "%s%s", used ? ", " : "", dataset->path);
}

static tq_status attach_default(tq_reader *reader, hid_t file) {
    static const char *const usual[] = {"/exchange/data", DEFAULT_DATASET};
    for (int k = 0; k < TQ_COUNT(usual); k++)
        if (tq_h5_has_dataset(file, usual[k]))
            return tq_h5_attach(reader, file, usual[k]);
    census c = {0};
    tq_h5_unreadable lost = {0};
    tq_h5_visit(file, count_dataset, &c, &lost);
    if (*lost.path)
        return tq_fail(reader->call, TQ_ERR_INPUT, "cannot read %s:%s: %s%s", reader->name.text,
                       lost.path, lost.cause.text,
                       c.count ? "; or name another array after a colon" : "");
    if (c.count == 1)
        return tq_h5_attach(reader, file, c.first);
    return tq_fail(reader->call, TQ_ERR_INPUT, "%s holds %d arrays%s%s%s; name one, as in %s:/path",
                   reader->name.text, c.count, c.count ? ": " : "", c.list,
                   c.count > 6 ? "..." : "", reader->name.text);
}

static tq_status open_hdf5(tq_reader *reader, const tq_location *at) {
    tq_h5_printer printer = tq_h5_silence();
    hid_t file = tq_h5_open(reader->call, at->file.text);
    if (file >= 0 && at->inside)
        tq_h5_attach(reader, file, at->inside);
    else if (file >= 0)
        attach_default(reader, file);
    tq_h5_close(file);
    tq_h5_restore(printer);
    return reader->call->status;
}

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
    if (spec->pixel_size > 0) {
        written &= set_length(dataset, "pixel_size", spec, spec->pixel_size);
        written &= set_text(dataset, "length_unit", tq_length_unit_name(spec->scale));
        written &= set_text(dataset, "value_unit", tq_value_unit_name(spec->scale).text);
    }
    return written;
}

/* A contiguous dataset, allocated at once, is a raw region of the file. */
static bool make_dataset(tq_writer *w, hid_t file, const char *path) {
    const hsize_t shape[] = {(hsize_t)w->spec.shape[0], (hsize_t)w->spec.shape[1],
                             (hsize_t)w->spec.shape[2]};
    hid_t space = H5Screate_simple(w->spec.axes, shape + 3 - w->spec.axes, NULL);
    hid_t link = H5Pcreate(H5P_LINK_CREATE), creation = H5Pcreate(H5P_DATASET_CREATE);
    H5Pset_create_intermediate_group(link, 1);
    H5Pset_alloc_time(creation, H5D_ALLOC_TIME_EARLY);
    H5Pset_fill_time(creation, H5D_FILL_TIME_NEVER);
    hid_t dataset =
        H5Dcreate2(file, path, w->spec.type == TQ_FLOAT32 ? H5T_IEEE_F32LE : H5T_IEEE_F64LE, space,
                   link, creation, H5P_DEFAULT);
    haddr_t offset = H5Dget_offset(dataset);
    bool made = offset != HADDR_UNDEF && describe(dataset, &w->spec);
    w->raw.offset = (int64_t)offset;
    tq_h5_close(dataset);
    tq_h5_close(creation);
    tq_h5_close(link);
    tq_h5_close(space);
    return made;
}

/* Naming a dataset suggests that the rest of the file stays, but outputs replace whole files. */
static void protect_other_data(tq_writer *w, const char *inside) {
    census c = {0};
    hid_t old = H5Fopen(w->values.path.text, H5F_ACC_RDONLY, H5P_DEFAULT);
    if (old >= 0)
        tq_h5_visit(old, count_dataset, &c, NULL);
    if (c.count > (int)tq_h5_has_dataset(old, inside))
        tq_fail(w->call, TQ_ERR_INPUT,
                "%s holds other data, which would be lost; write to a new file",
                w->values.path.text);
    tq_h5_close(old);
}

static tq_status begin_hdf5(tq_writer *w, const char *inside) {
    tq_h5_printer printer = tq_h5_silence();
    if (inside)
        protect_other_data(w, inside);
    hid_t access = H5Pcreate(H5P_FILE_ACCESS);
    H5Pset_file_locking(access, false, true);
    hid_t file = H5Fcreate(w->values.temporary.text, H5F_ACC_TRUNC, H5P_DEFAULT, access);
    bool made = file >= 0 && make_dataset(w, file, inside ? inside : DEFAULT_DATASET);
    if (H5Fclose(file) < 0 || !made)
        tq_fail(w->call, TQ_ERR_IO,
                "cannot create %s; check the dataset's name and the disk's space", w->name.text);
    tq_h5_close(access);
    tq_h5_restore(printer);
    return w->call->status;
}

const tq_format_table tq_hdf5_format = {
    .name = "hdf5",
    .extensions = {".h5", ".hdf5", ".hdf", ".nxs", ".nx", ".he5"},
    .magic = {"\x89HDF\r\n"},
    .holds_several = true,
    .has_double = true,
    .open = open_hdf5,
    .begin = begin_hdf5};
