#include "formats/hdf5/hdf5_sources.h"

#include "base/claims.h"
#include "base/files.h"
#include "formats/hdf5/hdf5_filters.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_NAMED = 4, DEEPEST = 16 };

hid_t tq_h5_open_unlocked(const char *path) {
    hid_t access = H5Pcreate(H5P_FILE_ACCESS);
    H5Pset_file_locking(access, false, true);
    hid_t file = H5Fopen(path, H5F_ACC_RDONLY, access);
    H5Pclose(access);
    return file;
}

static tq_path file_of(hid_t object) {
    tq_path file = {""};
    H5Fget_name(object, file.text, sizeof file.text);
    return file;
}

/* ---- Links --------------------------------------------------------------------------------- */

/* A link may lead to another, and then its file holds no object that we open. */
static herr_t on_external_link(const char *parent_file, const char *parent_group,
                               const char *child_file, const char *child_object, unsigned *flags,
                               hid_t file_access, void *call) {
    (void)parent_group, (void)child_file, (void)child_object, (void)flags, (void)file_access;
    tq_claim_input(call, parent_file);
    return 0;
}

static hid_t open_object(tq_call *call, hid_t place, const char *path) {
    hid_t access = H5Pcreate(H5P_LINK_ACCESS);
    H5Pset_elink_cb(access, on_external_link, call);
    hid_t object = H5Oopen(place, path, access);
    H5Pclose(access);
    if (object >= 0)
        tq_claim_input(call, file_of(object).text);
    return object;
}

static herr_t claim_link(hid_t group, const char *name, const H5L_info_t *link, void *call) {
    if (link->type == H5L_TYPE_EXTERNAL)
        H5Oclose(open_object(call, group, name));
    return 0;
}

tq_status tq_h5_claim_file(tq_call *call, hid_t file) {
    tq_claim_input(call, file_of(file).text);
    if (call->keeps_claims)
        H5Lvisit(file, H5_INDEX_NAME, H5_ITER_NATIVE, claim_link, call);
    return call->status;
}

hid_t tq_h5_open_dataset(tq_call *call, hid_t place, const char *path) {
    hid_t object = open_object(call, place, path);
    if (H5Iget_type(object) == H5I_DATASET)
        return object;
    H5Oclose(object);
    return H5I_INVALID_HID;
}

/* ---- Where the library looks for a file ---------------------------------------------------- */

/* A folder from one of HDF5's variables, in which ${ORIGIN} is the folder of the file that asks. */
static tq_path below_prefix(tq_call *call, const char *prefix, int length, const char *owner,
                            const char *name) {
    static const char origin[] = "${ORIGIN}";
    int skipped = strncmp(prefix, origin, strlen(origin)) == 0 ? (int)strlen(origin) : 0;
    return tq_path_of(call, "%s%.*s/%s", skipped ? tq_parent_of(owner).text : "", length - skipped,
                      prefix + skipped, name);
}

static hid_t open_source_file(tq_call *call, const char *owner, const char *name) {
    const char *relative = *name == '/' ? strrchr(name, '/') + 1 : name;
    tq_path resolved;
    if (strcmp(name, ".") == 0)
        return tq_h5_open_unlocked(owner);
    hid_t file = *name == '/' ? tq_h5_open_unlocked(name) : H5I_INVALID_HID;
    for (const char *at = secure_getenv("HDF5_VDS_PREFIX"); file < 0 && at && *at;) {
        int length = (int)strcspn(at, ":");
        file = tq_h5_open_unlocked(below_prefix(call, at, length, owner, relative).text);
        at += length + (at[length] == ':');
    }
    if (file < 0)
        file =
            tq_h5_open_unlocked(tq_path_of(call, "%s/%s", tq_parent_of(owner).text, relative).text);
    if (file < 0)
        file = tq_h5_open_unlocked(relative);
    if (file < 0 && realpath(owner, resolved.text))
        file = tq_h5_open_unlocked(
            tq_path_of(call, "%s/%s", tq_parent_of(resolved.text).text, relative).text);
    return file;
}

/* In the names of a source, %b is the number of a block, and %% a per cent sign. */
static tq_path name_for_block(const char *pattern, int64_t block, bool *is_numbered) {
    tq_path name = {""};
    size_t used = 0;
    for (const char *at = pattern; *at && used + 24 < sizeof name.text; at++) {
        bool is_number = at[0] == '%' && at[1] == 'b';
        at += is_number || (at[0] == '%' && at[1] == '%');
        if (is_number)
            used += (size_t)snprintf(name.text + used, 24, "%" PRId64, block);
        else
            name.text[used++] = *at;
        *is_numbered |= is_number;
    }
    return name;
}

/* One mapping of a virtual dataset. */
typedef struct mapping {
    tq_path file, inside;
    bool is_numbered; /* it takes one block after another, for as long as their sources exist */
} mapping;

static mapping mapping_of(hid_t creation, size_t index, int64_t block) {
    mapping m = {.is_numbered = false};
    H5Pget_virtual_filename(creation, index, m.file.text, sizeof m.file.text);
    H5Pget_virtual_dsetname(creation, index, m.inside.text, sizeof m.inside.text);
    m.file = name_for_block(m.file.text, block, &m.is_numbered);
    m.inside = name_for_block(m.inside.text, block, &m.is_numbered);
    return m;
}

static hid_t open_source(tq_call *call, hid_t dataset, const mapping *m) {
    hid_t file = open_source_file(call, file_of(dataset).text, m->file.text);
    hid_t source = tq_h5_open_dataset(call, file, m->inside.text);
    H5Fclose(file);
    return source;
}

tq_path tq_h5_source_name(hid_t dataset, hid_t creation, size_t index) {
    mapping m = mapping_of(creation, index, 0);
    tq_call ignored = {0};
    return tq_path_of(&ignored, "%s:%s:%s", file_of(dataset).text, m.file.text, m.inside.text);
}

hid_t tq_h5_open_source(tq_call *call, hid_t dataset, hid_t creation, size_t index) {
    mapping m = mapping_of(creation, index, 0);
    return open_source(call, dataset, &m);
}

/* ---- The sources of a dataset -------------------------------------------------------------- */

static tq_status check_sources(tq_call *call, const char *name, hid_t dataset, int depth);

/* Returns whether the source is there. */
static bool check_mapping(tq_call *call, hid_t dataset, const mapping *m, int depth) {
    hid_t source = open_source(call, dataset, m);
    if (source < 0)
        return false;
    tq_path name = tq_path_of(call, "%s:%s", file_of(source).text, m->inside.text);
    check_sources(call, name.text, source, depth + 1);
    H5Dclose(source);
    return call->status == TQ_OK;
}

static void warn_of_source(tq_call *call, const char *name, hid_t creation, size_t index,
                           const char *file) {
    hsize_t first[H5S_MAX_RANK] = {0}, last[H5S_MAX_RANK] = {0};
    hid_t region = H5Pget_virtual_vspace(creation, index);
    H5Sget_select_bounds(region, first, last);
    H5Sclose(region);
    tq_warn(call, "missing_data",
            "%s takes its frames %" PRId64 " to %" PRId64
            " from %s, which is missing or lacks them; put that file beside it",
            name, (int64_t)first[0], (int64_t)last[0], file);
}

static tq_status check_virtual(tq_call *call, const char *name, hid_t dataset, hid_t creation,
                               int depth) {
    size_t mappings = 0, missing = 0;
    H5Pget_virtual_count(creation, &mappings);
    for (size_t k = 0; k < mappings; k++) {
        mapping m = mapping_of(creation, k, 0);
        bool is_there = check_mapping(call, dataset, &m, depth);
        TQ_TRY(call->status);
        if (!is_there && missing++ < MOST_NAMED)
            warn_of_source(call, name, creation, k, m.file.text);
        for (int64_t block = 1; is_there && m.is_numbered; block++) {
            m = mapping_of(creation, k, block);
            is_there = check_mapping(call, dataset, &m, depth);
        }
    }
    if (missing > MOST_NAMED)
        tq_warn(call, "missing_data", "%s lacks %zu of its %zu source files in all", name, missing,
                mappings);
    return call->status;
}

/* The values may lie in plain files, whose names count from the working folder or a prefix. */
static void claim_raw_files(tq_call *call, hid_t dataset, hid_t creation) {
    const char *prefix = secure_getenv("HDF5_EXTFILE_PREFIX");
    for (int k = 0; k < H5Pget_external_count(creation); k++) {
        tq_path name = {""};
        H5Pget_external(creation, (unsigned)k, sizeof name.text - 1, name.text, NULL, NULL);
        if (prefix && *name.text != '/')
            name =
                below_prefix(call, prefix, (int)strlen(prefix), file_of(dataset).text, name.text);
        tq_claim_input(call, name.text);
    }
}

static tq_status check_sources(tq_call *call, const char *name, hid_t dataset, int depth) {
    if (depth > DEEPEST)
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s is a virtual dataset that leads back to itself; correct its sources",
                       name);
    hid_t creation = H5Dget_create_plist(dataset);
    tq_h5_require_filters(call, name, creation);
    claim_raw_files(call, dataset, creation);
    if (call->status == TQ_OK && H5Pget_layout(creation) == H5D_VIRTUAL)
        check_virtual(call, name, dataset, creation, depth);
    H5Pclose(creation);
    return call->status;
}

tq_status tq_h5_check_sources(tq_call *call, const char *name, hid_t dataset) {
    return check_sources(call, name, dataset, 0);
}
