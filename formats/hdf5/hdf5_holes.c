#include "formats/hdf5/hdf5_holes.h"

enum { MOST_CHUNKS = 1 << 20 };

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

void tq_h5_warn_of_holes(const tq_reader *reader, hid_t dataset) {
    hid_t creation = H5Dget_create_plist(dataset);
    if (H5Pget_layout(creation) == H5D_CHUNKED)
        find_unwritten_chunks(reader, dataset, creation);
    H5Pclose(creation);
}
