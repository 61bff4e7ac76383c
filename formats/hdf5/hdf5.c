/* Plain arrays in HDF5 files. Scans are in hdf5_scan.c. */

#include "formats/hdf5/hdf5_file.h"
#include "formats/hdf5/hdf5_write.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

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
    static const char *const usual[] = {"/exchange/data", TQ_DEFAULT_DATASET};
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

const tq_format_table tq_hdf5_format = {
    .name = "hdf5",
    .extensions = {".h5", ".hdf5", ".hdf", ".nxs", ".nx", ".he5"},
    .magic = {"\x89HDF\r\n"},
    .holds_several = true,
    .has_double = true,
    .open = open_hdf5,
    .compresses = true,
    .encoded = &tq_compressed_hdf5_format,
    .begin = tq_h5_begin_output};
