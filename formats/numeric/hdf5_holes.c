#include "formats/numeric/hdf5_holes.h"
#include "formats/numeric/hdf5_filters.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_NAMED = 4, MOST_CHUNKS = 1 << 20 };

/* Fails the call if the source is there, but needs a filter that is not. */
static bool holds(tq_call *call, const char *path, const char *dataset) {
    hid_t access = H5Pcreate(H5P_FILE_ACCESS);
    H5Pset_file_locking(access, false, true);
    hid_t file = H5Fopen(path, H5F_ACC_RDONLY, access);
    hid_t found = H5Dopen2(file, dataset, H5P_DEFAULT), creation = H5Dget_create_plist(found);
    tq_h5_require_filters(call, tq_path_of(call, "%s:%s", path, dataset).text, creation);
    H5Pclose(creation);
    H5Dclose(found);
    H5Fclose(file);
    H5Pclose(access);
    return found >= 0;
}

/* In the places where the library looks. */
static bool source_exists(tq_call *call, const char *owner, const char *name, const char *dataset) {
    const char *slash = strrchr(name, '/'), *relative = *name == '/' ? slash + 1 : name;
    if (strcmp(name, ".") == 0)
        return holds(call, owner, dataset);
    return holds(call, tq_path_of(call, "%s/%s", tq_parent_of(owner).text, relative).text,
                 dataset) ||
           holds(call, name, dataset) || holds(call, relative, dataset);
}

static void warn_of_source(const tq_reader *reader, hid_t creation, size_t k, const char *name) {
    hsize_t first[H5S_MAX_RANK] = {0}, last[H5S_MAX_RANK] = {0};
    hid_t region = H5Pget_virtual_vspace(creation, k);
    H5Sget_select_bounds(region, first, last);
    H5Sclose(region);
    tq_warn(reader->call, "missing_data",
            "%s takes its frames %" PRId64 " to %" PRId64
            " from %s, which is missing or lacks them; put that file beside it",
            reader->name.text, (int64_t)first[0], (int64_t)last[0], name);
}

static void find_missing_sources(const tq_reader *reader, hid_t dataset, hid_t creation) {
    tq_path owner, name, inside;
    size_t sources = 0, missing = 0;
    if (secure_getenv("HDF5_VDS_PREFIX") || H5Pget_virtual_count(creation, &sources) < 0 ||
        H5Fget_name(dataset, owner.text, sizeof owner.text) <= 0)
        return;
    for (size_t k = 0; k < sources; k++) {
        if (H5Pget_virtual_filename(creation, k, name.text, sizeof name.text) <= 0 ||
            H5Pget_virtual_dsetname(creation, k, inside.text, sizeof inside.text) <= 0)
            continue;
        bool is_pattern = strchr(name.text, '%') || strchr(inside.text, '%');
        if (is_pattern || source_exists(reader->call, owner.text, name.text, inside.text))
            continue;
        if (missing++ < MOST_NAMED)
            warn_of_source(reader, creation, k, name.text);
    }
    if (missing > MOST_NAMED)
        tq_warn(reader->call, "missing_data", "%s lacks %zu of its %zu source files in all",
                reader->name.text, missing, sources);
}

/* Only stacks of frames count: a matrix may leave its zeros unwritten on purpose. */
static void find_unwritten_chunks(const tq_reader *reader, hid_t dataset, hid_t creation) {
    hsize_t chunk[3], across[3], written = 0, bytes;
    if (reader->axes != 3 || H5Pget_chunk(creation, 3, chunk) != 3)
        return;
    for (int k = 0; k < 3; k++)
        across[k] = (hsize_t)tq_ceil_div(reader->shape[k], (int64_t)chunk[k]);
    hsize_t all = across[0] * across[1] * across[2], first = 0, last = 0, unwritten = 0;
    hid_t space = H5Dget_space(dataset);
    bool counted = H5Dget_num_chunks(dataset, space, &written) >= 0;
    H5Sclose(space);
    for (hsize_t k = 0; counted && written < all && k < all && k < MOST_CHUNKS; k++) {
        const hsize_t at[] = {k / across[2] / across[1] * chunk[0],
                              k / across[2] % across[1] * chunk[1], k % across[2] * chunk[2]};
        if (H5Dget_chunk_storage_size(dataset, at, &bytes) >= 0 && bytes > 0)
            continue;
        first = unwritten++ ? first : at[0];
        last = at[0] + chunk[0] - 1;
    }
    if (unwritten)
        tq_warn(reader->call, "missing_data",
                "%s was never written in frames %" PRId64 " to %" PRId64 " (%" PRId64 " of %" PRId64
                " chunks), as when a scan is aborted; repeat it, or choose the rest with --views",
                reader->name.text, (int64_t)first, tq_min((int64_t)last, reader->shape[0] - 1),
                (int64_t)(all - written), (int64_t)all);
}

tq_status tq_h5_check_sources(const tq_reader *reader, hid_t dataset) {
    hid_t creation = H5Dget_create_plist(dataset);
    H5D_layout_t layout = H5Pget_layout(creation);
    if (layout == H5D_VIRTUAL)
        find_missing_sources(reader, dataset, creation);
    if (layout == H5D_CHUNKED)
        find_unwritten_chunks(reader, dataset, creation);
    H5Pclose(creation);
    return reader->call->status;
}
