/* Python's hdf5plugin is the usual source of filters. HDF5 cannot load them from its own search
 * path, as they are not linked to it, and must be told where it is. */
#include "formats/hdf5/hdf5_filters.h"

#include "base/plugin.h"
#include "formats/unpack/codecs.h"

#include <dlfcn.h>
#include <glob.h>
#include <stdlib.h>
#include <string.h>

/* Where packages lie, relative to a prefix, to a folder of programs, or to another package. */
#define BELOW_PREFIX "/{lib,lib64,local/lib}/python3*/{site,dist}-packages"
#define PLUGINS "/hdf5plugin/plugins/libh5*.so"

/* ---- Plug-ins ------------------------------------------------------------------------------ */

typedef struct search {
    H5Z_filter_t wanted;
    bool found;
} search;

/* The library stays loaded if it is the one. */
static bool try_plugin(const char *path, H5Z_filter_t wanted) {
    Dl_info hdf5;
    void *plugin = dlopen(path, RTLD_LAZY | RTLD_LOCAL);
    if (!plugin)
        return false;
    const H5Z_class2_t *(*describe)(void) = dlsym(plugin, "H5PLget_plugin_info");
    int (*introduce)(const char *library) = dlsym(plugin, "init_filter");
    const H5Z_class2_t *filter = describe ? describe() : NULL;
    bool ready = filter && filter->id == wanted && dladdr((void *)H5Zregister, &hdf5) &&
                 (!introduce || introduce(hdf5.dli_fname) >= 0) && H5Zregister(filter) >= 0;
    if (!ready)
        dlclose(plugin);
    return ready;
}

/* `folders` is a list with colons, or NULL. Only absolute names count. */
static void look_in(search *s, const char *folders, const char *pattern) {
    for (const char *at = folders; at && !s->found;
         at = strchr(at, ':') ? strchr(at, ':') + 1 : NULL) {
        glob_t files = {0};
        tq_call ignored = {0};
        tq_path all = tq_path_of(&ignored, "%.*s%s", (int)strcspn(at, ":"), at, pattern);
        if (*at == '/' && glob(all.text, GLOB_BRACE, NULL, &files) == 0)
            for (size_t k = 0; k < files.gl_pathc && !s->found; k++)
                s->found = try_plugin(files.gl_pathv[k], s->wanted);
        globfree(&files);
    }
}

static bool find_filter(H5Z_filter_t id) {
    search s = {id, false};
    look_in(&s, tq_own_directory().text, "/.." PLUGINS);
    look_in(&s, secure_getenv("PYTHONPATH"), PLUGINS);
    look_in(&s, secure_getenv("VIRTUAL_ENV"), BELOW_PREFIX PLUGINS);
    look_in(&s, secure_getenv("CONDA_PREFIX"), BELOW_PREFIX PLUGINS);
    look_in(&s, secure_getenv("HOME"), "/.local" BELOW_PREFIX PLUGINS);
    look_in(&s, secure_getenv("PATH"), "/.." BELOW_PREFIX PLUGINS);
    look_in(&s, secure_getenv("HDF5_PLUGIN_PATH"), "/lib*.so");
    return s.found;
}

/* ---- Without a plug-in --------------------------------------------------------------------- */

/* One of our codecs as HDF5 calls a filter. It returns the new size, or 0. */
static size_t undo_for_library(int id, unsigned flags, size_t values, const unsigned *value,
                               size_t bytes, size_t *room, void **buffer) {
    tq_codec_chain chain = {1, {{.id = id}}};
    tq_bytes packed = {*buffer, (int64_t)bytes};
    for (size_t k = 0; k < values && k < TQ_CODEC_VALUES; k++)
        chain.codec->value[k] = value[k];
    int64_t size = flags & H5Z_FLAG_REVERSE ? tq_stated_size(chain.codec, packed) : 0;
    uint8_t *plain = tq_within(size, 1, UINT32_MAX) ? H5allocate_memory((size_t)size, false) : NULL;
    if (!plain ||
        tq_undo_codecs(&chain, 0, packed, (uint8_t *[]){plain, NULL}, size).count != size) {
        H5free_memory(plain);
        return 0;
    }
    H5free_memory(*buffer);
    *buffer = plain;
    return *room = (size_t)size;
}

/* HDF5 does not tell a filter its number. */
#define FILTER(name, id)                                                                           \
    static size_t name(unsigned flags, size_t values, const unsigned value[], size_t bytes,        \
                       size_t *room, void **buffer) {                                              \
        return undo_for_library(id, flags, values, value, bytes, room, buffer);                    \
    }

FILTER(undo_blosc, TQ_BLOSC)
FILTER(undo_lz4, TQ_LZ4)
FILTER(undo_bitshuffle, TQ_BITSHUFFLE)
FILTER(undo_zstd, TQ_ZSTD)

static bool lend_codec(H5Z_filter_t id) {
    H5Z_func_t undo = id == TQ_BLOSC        ? undo_blosc
                      : id == TQ_LZ4        ? undo_lz4
                      : id == TQ_BITSHUFFLE ? undo_bitshuffle
                      : id == TQ_ZSTD       ? undo_zstd
                                            : NULL;
    const H5Z_class2_t filter = {H5Z_CLASS_T_VERS, id, .decoder_present = true, .name = "tomoqr",
                                 .filter = undo};
    return undo && H5Zregister(&filter) >= 0;
}

/* ---- Either -------------------------------------------------------------------------------- */

static tq_status require_filter(tq_call *call, const char *dataset, hid_t creation,
                                unsigned index) {
    enum { LZF = 32000 };
    char name[64] = "";
    unsigned flags, config;
    size_t values = 0;
    H5Z_filter_t id =
        H5Pget_filter2(creation, index, &flags, &values, NULL, sizeof name, name, &config);
    /* HDF5's own search comes last, or it would take such a plug-in without introducing itself. */
    if ((id >= H5Z_FILTER_RESERVED && find_filter(id)) || H5Zfilter_avail(id) > 0 || lend_codec(id))
        return TQ_OK;
    return tq_fail(
        call, TQ_ERR_INPUT,
        "%s is compressed with the HDF5 filter %d (%.*s), which is not installed; %s, or "
        "point HDF5_PLUGIN_PATH at the plug-in",
        dataset, id, (int)strcspn(name, ";"), *name ? name : "unnamed",
        id == LZF ? "install the package hdf5-plugin-lzf" : "run `pip install hdf5plugin`");
}

tq_status tq_h5_require_filters(tq_call *call, const char *name, hid_t creation) {
    for (int k = 0; k < H5Pget_nfilters(creation); k++)
        TQ_TRY(require_filter(call, name, creation, (unsigned)k));
    return TQ_OK;
}
