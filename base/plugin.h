/* Parts whose libraries are too heavy to load at every start are shared objects of their own. */
#ifndef TQ_BASE_PLUGIN_H
#define TQ_BASE_PLUGIN_H

#include "base/files.h"

/* The symbol "tq_<name>_plugin" of tomoqr-<name>.so, which lies beside the program or library that
 * holds this code, or in ../lib/tomoqr from there. It stays loaded. NULL fails the call, with a
 * message that ends in `needs`. */
const void *tq_plugin(tq_call *call, const char *name, const char *needs);

/* The folder of the library, or of the command. */
tq_path tq_own_directory(void);

#endif
