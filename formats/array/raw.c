#include "formats/array/raw.h"

#include "base/files.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

enum { BUFFER = 128 << 10, SMALL_GAP = 4096 };

bool tq_next_box(tq_box whole, const int64_t unit[3], int64_t most, tq_box *part) {
    int64_t step[3];
    for (int axis = 0; axis < 3; axis++)
        step[axis] = tq_min(unit[axis], whole.count[axis]);
    if (tq_volume(step) > most)
        step[0] = step[1] = step[2] = 1;
    for (int axis = 2; axis >= 0; axis--)
        step[axis] = tq_min(whole.count[axis], step[axis] * tq_max(1, most / tq_volume(step)));

    int axis = 2;
    if (part->count[0] == 0)
        *part = whole;
    else
        for (; axis >= 0; axis--) {
            part->start[axis] += step[axis];
            if (part->start[axis] < whole.start[axis] + whole.count[axis])
                break;
            part->start[axis] = whole.start[axis];
        }
    for (int k = 0; k < 3; k++)
        part->count[k] = tq_min(step[k], whole.start[k] + whole.count[k] - part->start[k]);
    return axis >= 0;
}

bool tq_element_is_known(tq_element e) {
    bool wide = e.size == 2 || e.size == 4 || e.size == 8;
    return e.kind == 'f' ? wide || (e.size == sizeof(long double) && !e.big_endian)
                         : (e.kind == 'i' || e.kind == 'u') && (wide || e.size == 1);
}

tq_label tq_element_label(tq_element e) {
    tq_label label;
    snprintf(label.text, sizeof label.text, "%s%d",
             e.kind == 'f'   ? "float"
             : e.kind == 'i' ? "int"
                             : "uint",
             8 * e.size);
    return label;
}

static double from_half(uint64_t bits) {
    int exponent = (int)(bits >> 10 & 31);
    double fraction = (double)(bits & 1023);
    double size = exponent == 31 ? (fraction > 0 ? NAN : INFINITY)
                  : exponent     ? ldexp(1024 + fraction, exponent - 25)
                                 : ldexp(fraction, -24);
    return bits >> 15 ? -size : size;
}

TQ_SPECIALISED void decode_as(int size, tq_element e, const char *bytes, int64_t count,
                              double *values, int64_t step) {
    const int spare = 64 - 8 * size;
    for (int64_t k = 0; k < count; k++) {
        union {
            uint64_t bits;
            float single;
            double real;
        } word = {0};
        memcpy(&word, bytes + k * size, (size_t)size);
        if (e.big_endian)
            word.bits = __builtin_bswap64(word.bits) >> spare;
        if (e.kind == 'f')
            values[k * step] = size == 8   ? word.real
                               : size == 4 ? word.single
                                           : from_half(word.bits);
        else if (e.kind == 'i')
            values[k * step] = (double)((int64_t)(word.bits << spare) >> spare);
        else
            values[k * step] = (double)word.bits;
    }
}

/* What cameras and NumPy write gets loops of its own. False for anything else. */
TQ_VECTORISED static bool decode_usual(tq_element e, const char *restrict bytes, int64_t count,
                                       double *restrict values) {
    bool is_short = e.kind == 'u' && e.size == 2, is_single = e.kind == 'f' && e.size == 4;
    for (int64_t k = 0; is_short && k < count; k++) {
        uint16_t value;
        memcpy(&value, bytes + 2 * k, sizeof value);
        values[k] = value;
    }
    for (int64_t k = 0; is_single && k < count; k++) {
        float value;
        memcpy(&value, bytes + 4 * k, sizeof value);
        values[k] = value;
    }
    return is_short || is_single;
}

void tq_decode(tq_element e, const void *bytes, int64_t count, double *values, int64_t step) {
    if (step == 1 && !e.big_endian && decode_usual(e, bytes, count, values))
        return;
    if (e.size > 8)
        for (int64_t k = 0; k < count; k++)
            values[k * step] = (double)((const long double *)bytes)[k];
    else if (e.size == 8)
        decode_as(8, e, bytes, count, values, step);
    else if (e.size == 4)
        decode_as(4, e, bytes, count, values, step);
    else if (e.size == 2)
        decode_as(2, e, bytes, count, values, step);
    else
        decode_as(1, e, bytes, count, values, step);
}

tq_element tq_kept_element(tq_element e) {
    bool is_kept = e.kind == 'f' ? e.size == 4 : e.size <= 4;
    return is_kept ? (tq_element){e.kind, e.size, false} : tq_element_of(tq_exact_type(e));
}

TQ_SPECIALISED bool encode_whole(int size, bool is_signed, const double *values, int64_t count,
                                 char *bytes) {
    double span = (double)((int64_t)1 << 8 * size), least = is_signed ? -span / 2 : 0;
    bool exact = true;
    for (int64_t k = 0; k < count; k++) {
        int64_t whole = values[k] >= least && values[k] < least + span ? (int64_t)values[k] : 0;
        exact &= (double)whole == values[k];
        memcpy(bytes + k * size, &whole, (size_t)size);
    }
    return exact;
}

bool tq_encode(tq_element e, const double *values, int64_t count, void *bytes) {
    if (e.kind != 'f')
        return e.size == 1   ? encode_whole(1, e.kind == 'i', values, count, bytes)
               : e.size == 2 ? encode_whole(2, e.kind == 'i', values, count, bytes)
                             : encode_whole(4, e.kind == 'i', values, count, bytes);
    if (e.size == 8) {
        memcpy(bytes, values, (size_t)count * sizeof *values);
        return true;
    }
    bool exact = true;
    float *singles = bytes;
    for (int64_t k = 0; k < count; k++) {
        singles[k] = (float)values[k];
        exact &= singles[k] == values[k] || isnan(values[k]);
    }
    return exact;
}

void tq_raw_set_order(tq_raw *raw, const int64_t shape[3], bool fortran) {
    for (int64_t k = 0, stride = 1; k < 3; k++) {
        int64_t axis = fortran ? k : 2 - k;
        raw->stride[axis] = stride;
        stride = tq_product(stride, shape[axis]);
    }
}

/* A box as three nested loops in the order of the file, the last one over adjacent elements. */
typedef struct walk {
    int64_t first;                        /* element */
    int64_t count[3], stride[3], step[3]; /* `step` is in the box's own C order */
} walk;

static bool is_native(tq_element e) {
    return e.kind == 'f' && (e.size == 4 || e.size == 8) && !e.big_endian;
}

static walk plan_walk(const tq_raw *raw, tq_box box) {
    bool strided = raw->memory && is_native(raw->element);
    const int64_t step[] = {box.count[1] * box.count[2], box.count[2], 1};
    bool fortran = raw->stride[0] < raw->stride[2] && !strided;
    walk w = {.count = {1, 1, 1}, .stride = {0, 0, 1}, .step = {0, 0, 1}};
    for (int k = 0, loop = 2; k < 3; k++) {
        int axis = fortran ? k : 2 - k;
        w.first += box.start[axis] * raw->stride[axis];
        if (box.count[axis] == 1)
            continue;
        bool free = w.count[loop] == 1 && (loop < 2 || raw->stride[axis] == 1 || strided);
        bool continues = raw->stride[axis] == w.stride[loop] * w.count[loop] &&
                         step[axis] == w.step[loop] * w.count[loop];
        loop -= !free && !continues;
        if (w.count[loop] == 1) {
            w.stride[loop] = raw->stride[axis];
            w.step[loop] = step[axis];
        }
        w.count[loop] *= box.count[axis];
    }
    return w;
}

/* Floats may have any strides. Other elements come from decoders, which pack them in some order. */
static void move_in_memory(const tq_raw *raw, bool write, walk w, double *values) {
    tq_element e = raw->element;
    for (int64_t k = 0; !is_native(e) && k < w.count[0] * w.count[1]; k++) {
        int64_t i = k / w.count[1], j = k % w.count[1];
        tq_decode(e, raw->memory + (w.first + i * w.stride[0] + j * w.stride[1]) * e.size,
                  w.count[2], values + i * w.step[0] + j * w.step[1], w.step[2]);
    }
    tq_type type = raw->element.size == 4 ? TQ_FLOAT32 : TQ_FLOAT64;
    for (int64_t i = 0; is_native(e) && i < w.count[0]; i++) {
        char *start = raw->memory + (w.first + i * w.stride[0]) * raw->element.size;
        tq_matrix theirs = {start, type, w.count[1], w.count[2], w.stride[1], w.stride[2]};
        tq_matrix ours = {
            values + i * w.step[0], TQ_FLOAT64, w.count[1], w.count[2], w.step[1], w.step[2]};
        tq_matrix_copy(write ? ours : theirs, write ? theirs : ours);
    }
}

/* Moves `runs` runs of `count` elements, which fit the buffer together with their gaps. */
static void move_runs(const tq_raw *raw, bool write, walk w, int64_t first, int64_t runs,
                      int64_t count, double *values) {
    _Alignas(long double) char buffer[BUFFER];
    int64_t size = raw->element.size, bytes = ((runs - 1) * w.stride[1] + count) * size;
    int64_t offset = raw->offset + first * size;
    if (write) {
        tq_matrix_copy((tq_matrix){values, TQ_FLOAT64, count, 1, w.step[2], 0},
                       tq_by_columns(buffer, size == 4 ? TQ_FLOAT32 : TQ_FLOAT64, count, 1));
        tq_write_at(raw->call, raw->fd, raw->name, buffer, bytes, offset);
    } else if (!tq_read_at(raw->call, raw->fd, raw->name, buffer, bytes, offset)) {
        for (int64_t r = 0; r < runs; r++)
            tq_decode(raw->element, buffer + r * w.stride[1] * size, count, values + r * w.step[1],
                      w.step[2]);
    }
}

static tq_status move(const tq_raw *raw, bool write, tq_box box, double *values) {
    walk w = plan_walk(raw, box);
    if (raw->memory) {
        move_in_memory(raw, write, w, values);
        return raw->call->status;
    }
    int64_t most = BUFFER / raw->element.size;
    /* Reading through a small gap is cheaper than another system call. */
    bool through =
        !write && w.count[1] > 1 && (w.stride[1] - w.count[2]) * raw->element.size < SMALL_GAP;
    int64_t runs = through ? tq_max(1, most / w.stride[1]) : 1;
    for (int64_t i = 0; i < w.count[0]; i++)
        for (int64_t j = 0; j < w.count[1]; j += runs)
            for (int64_t k = 0; k < w.count[2] && !raw->call->status; k += most)
                move_runs(raw, write, w, w.first + i * w.stride[0] + j * w.stride[1] + k,
                          tq_min(runs, w.count[1] - j), tq_min(most, w.count[2] - k),
                          values + i * w.step[0] + j * w.step[1] + k * w.step[2]);
    return raw->call->status;
}

tq_status tq_raw_read(const tq_raw *raw, tq_box box, double *values) {
    return move(raw, false, box, values);
}

tq_status tq_raw_write(const tq_raw *raw, tq_box box, const double *values) {
    return move(raw, true, box, (double *)values);
}
