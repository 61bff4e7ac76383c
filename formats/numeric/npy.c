/* NumPy's .npy: a Python dictionary as the header, then the raw values. */
#include "formats/array/format.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#define MAGIC "\x93NUMPY"

enum { LONGEST_HEADER = 16384, MOST_AXES = 32 };

/* The text after 'key': */
static const char *value_of(const char *header, const char *key) {
    const char *at = strstr(header, key);
    at = at ? strchr(at, ':') : NULL;
    return at ? at + 1 + strspn(at + 1, " ") : "";
}

static tq_status parse_type(tq_reader *reader, const char *descr) {
    tq_element e = {0};
    if (strlen(descr) >= 5 && strchr("'\"", descr[0]) && descr[4] == descr[0] &&
        strchr("<>|=", descr[1]))
        e = (tq_element){descr[2] == 'b' ? 'u' : descr[2], descr[3] - '0', descr[1] == '>'};
    if (strncmp(descr, "'<f16'", 6) == 0)
        e = (tq_element){'f', 16, false};
    if (!tq_element_is_known(e))
        return tq_fail(reader->call, TQ_ERR_INPUT,
                       "%s holds values of type %.*s; save real numbers, such as float32",
                       reader->name.text, (int)tq_min(20, (int64_t)strcspn(descr, ",\n")), descr);
    reader->element = reader->raw.element = e;
    return TQ_OK;
}

static tq_status parse_shape(tq_reader *reader, const char *tuple) {
    int64_t shape[MOST_AXES];
    int axes = 0;
    bool opened = *tuple == '(';
    for (tuple += opened; axes < MOST_AXES; axes++) {
        char *end;
        shape[axes] = strtoll(tuple, &end, 10);
        if (end == tuple)
            break;
        tuple = end + strspn(end, "L, ");
    }
    if (!opened || *tuple != ')')
        return tq_fail(reader->call, TQ_ERR_INPUT, "%s has a damaged header; save it again",
                       reader->name.text);
    return tq_reader_set_shape(reader, axes, shape);
}

static tq_status open_npy(tq_reader *reader, const tq_location *at) {
    tq_call *call = reader->call;
    const char *path = at->file.text;
    unsigned char lead[12];
    char header[LONGEST_HEADER + 1] = "";
    struct stat file;
    int fd = reader->raw.fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0 || fstat(fd, &file))
        return tq_fail_system(call, errno, "open", path);
    if (tq_read_at(call, fd, path, lead, sizeof lead, 0))
        return call->status;
    uint32_t length = 0;
    int start = lead[6] == 1 ? 10 : 12;
    memcpy(&length, lead + 8, (size_t)start - 8);
    if (memcmp(lead, MAGIC, 6) != 0 || lead[6] > 3 || length > LONGEST_HEADER)
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s is not a .npy file of numbers; write it with numpy.save", path);
    if (tq_read_at(call, fd, path, header, length, start) ||
        parse_type(reader, value_of(header, "descr")) ||
        parse_shape(reader, value_of(header, "shape")))
        return call->status;
    reader->raw.offset = start + length;
    tq_raw_set_order(&reader->raw, reader->shape, *value_of(header, "fortran_order") == 'T');
    return tq_reader_check_length(reader, file.st_size);
}

static tq_status begin_npy(tq_writer *w, const char *inside) {
    (void)inside;
    enum { USUAL = 128, START = 10 };
    int size = (int)tq_value_alignment(&w->spec, USUAL);
    char header[TQ_DIRECT_ALIGNMENT] = MAGIC "\x01";
    memcpy(header + START - 2, &(uint16_t){(uint16_t)(size - START)}, 2);
    int used = START + snprintf(header + START, USUAL - START,
                                "{'descr': '<f%d', 'fortran_order': False, 'shape': (",
                                w->raw.element.size);
    for (int axis = 3 - w->spec.axes; axis < 3; axis++)
        used += snprintf(header + used, (size_t)(size - used), "%" PRId64 ",", w->spec.shape[axis]);
    snprintf(header + used, (size_t)(size - used), ")}%*s", size - used - 3, "");
    header[size - 1] = '\n';
    w->raw.offset = size;
    return tq_write_at(w->call, w->raw.fd, w->name.text, header, size, 0);
}

const tq_format_table tq_npy_format = {.name = "npy",
                                       .extensions = {".npy"},
                                       .magic = {MAGIC},
                                       .has_double = true,
                                       .open = open_npy,
                                       .begin = begin_npy};
