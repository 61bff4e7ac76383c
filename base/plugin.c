#include "base/plugin.h"

#include "base/files.h"

#include <dlfcn.h>
#include <link.h>
#include <stdlib.h>
#include <unistd.h>

tq_path tq_own_directory(void) {
    static const char inside = 0;
    struct link_map *object = NULL;
    Dl_info ignored;
    tq_path file = {"."};
    bool library = dladdr1(&inside, &ignored, (void **)&object, RTLD_DL_LINKMAP) && *object->l_name;
    return tq_parent_of(realpath(library ? object->l_name : "/proc/self/exe", file.text) ? file.text
                                                                                         : ".");
}

const void *tq_plugin(tq_call *call, const char *name, const char *needs) {
    tq_path home = tq_own_directory(), path = tq_path_of(call, "%s/tomoqr-%s.so", home.text, name);
    if (access(path.text, F_OK) != 0)
        path = tq_path_of(call, "%s/../lib/tomoqr/tomoqr-%s.so", home.text, name);
    void *handle = dlopen(path.text, RTLD_NOW | RTLD_LOCAL);
    const void *table = handle ? dlsym(handle, tq_path_of(call, "tq_%s_plugin", name).text) : NULL;
    if (access(path.text, F_OK) != 0)
        tq_fail(call, TQ_ERR_IO, "there is no tomoqr-%s.so in %s; to be built, %s", name, home.text,
                needs);
    else if (!table)
        tq_fail(call, TQ_ERR_IO, "cannot load the %s plug-in (%s); %s", name, dlerror(), needs);
    return table;
}
