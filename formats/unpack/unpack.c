#include "formats/unpack/unpack.h"

#include "base/team.h"

enum { LEAST_PIECE = 1 << 20 }; /* bytes */

/* Along one axis, the wanted part of each cell of the pieces' grid that has one. */
typedef struct spans {
    int64_t count;
    tq_range *span;
} spans;

typedef struct unpacking {
    tq_reader *reader;
    const tq_selection *wanted;
    const tq_decoder *decoder;
    tq_element element;
    int64_t shape[3]; /* of a piece */
    spans along[3];
    tq_decoder_needs needs;
    tq_copy_of_rows *copy;
    atomic_bool lossy;
} unpacking;

/* ---- Formats without a decoder of their own ------------------------------------------------ */

static tq_decoder_needs needs_of_reading(const tq_reader *reader, const int64_t piece[3]) {
    return (tq_decoder_needs){.allocates = tq_read_piece_bytes(reader, piece)};
}

static void read_piece(tq_reader *reader, tq_piece *piece) {
    tq_read_piece(reader, piece);
}

static const tq_decoder on_caller = {.needs = needs_of_reading, .fetch = read_piece};
static const tq_decoder in_workers = {.needs = needs_of_reading, .decode = read_piece};

/* ---- The pieces ---------------------------------------------------------------------------- */

static int64_t piece_bytes(const unpacking *u) {
    return tq_product(tq_volume(u->shape), u->element.size);
}

static int64_t cost_of_piece(unpacking *u) {
    u->needs = u->decoder->needs(u->reader, u->shape);
    return piece_bytes(u) + u->needs.work + u->needs.allocates;
}

/* A piece has whole units and whole lines, and spans the detector. It grows if it is small, and is
 * cut if the budget demands that, though its units are then decoded more than once. */
static void choose_shape(unpacking *u) {
    const tq_reader *r = u->reader;
    int detector = u->wanted->axis[TQ_DETECTOR];
    for (int axis = 0; axis < 3; axis++) {
        int64_t least = tq_min(r->shape[axis], tq_max(r->unit[axis], r->least_piece[axis]));
        u->shape[axis] = axis == 2 || axis == detector ? r->shape[axis] : least;
    }
    for (int axis = 1; axis >= 0; axis--)
        u->shape[axis] =
            tq_min(r->shape[axis], u->shape[axis] * tq_max(1, LEAST_PIECE / piece_bytes(u)));
    for (int axis = 0; axis < 3; axis++)
        while (cost_of_piece(u) > tq_available(r->call) / 2 && axis != detector &&
               u->shape[axis] > 1)
            u->shape[axis] = tq_ceil_div(u->shape[axis], 2);
}

static tq_status find_spans(unpacking *u, int which) {
    int axis = u->wanted->axis[which];
    int64_t length = u->reader->shape[axis], cell = u->shape[axis];
    spans *s = &u->along[axis];
    s->span = tq_alloc(u->reader->call, tq_ceil_div(length, cell), sizeof *s->span);
    for (int64_t k = 0; s->span && k < length; k++) {
        if (which != TQ_DETECTOR && u->wanted->place[which][k] < 0)
            continue;
        if (s->count == 0 || s->span[s->count - 1].first / cell != k / cell)
            s->span[s->count++].first = k;
        s->span[s->count - 1].end = k + 1;
    }
    return u->reader->call->status;
}

/* ---- The stream ---------------------------------------------------------------------------- */

typedef struct piece_lane {
    tq_piece piece;
    char *for_copy;
    int64_t bytes;
} piece_lane;

static piece_lane lay_out(const unpacking *u, int64_t item, void *memory) {
    tq_lane lane = {memory, 0};
    piece_lane l = {.piece.element = u->element};
    l.piece.values = tq_lane_take(&lane, piece_bytes(u), 1);
    l.piece.work = tq_lane_take(&lane, u->needs.work, 1);
    l.for_copy = tq_lane_take(&lane, tq_copy_put_bytes(u->copy), 1);
    l.bytes = lane.used;
    for (int axis = 2; axis >= 0; item /= u->along[axis--].count) {
        tq_range span = u->along[axis].span[item % u->along[axis].count];
        l.piece.box.start[axis] = span.first;
        l.piece.box.count[axis] = span.end - span.first;
    }
    return l;
}

static void fetch(void *self, int64_t item, void *lane) {
    unpacking *u = self;
    piece_lane l = lay_out(u, item, lane);
    u->decoder->fetch(u->reader, &l.piece);
    if (l.piece.lossy)
        u->lossy = true;
}

static void decode(void *self, int64_t item, void *lane) {
    unpacking *u = self;
    piece_lane l = lay_out(u, item, lane);
    if (u->decoder->decode)
        u->decoder->decode(u->reader, &l.piece);
    if (l.piece.lossy)
        u->lossy = true;
    if (u->reader->call->status == TQ_OK)
        tq_copy_put(u->copy, &l.piece, l.for_copy);
}

static tq_status fill_copy(unpacking *u) {
    tq_call *call = u->reader->call;
    TQ_TRY(tq_copy_create(u->reader, u->wanted, u->element, &u->copy));
    choose_shape(u);
    for (int which = 0; which < 3; which++)
        TQ_TRY(find_spans(u, which));
    int64_t pieces = u->along[0].count * u->along[1].count * u->along[2].count;
    if (pieces == 0)
        return TQ_OK;
    tq_stream stream = {"unpack",
                        pieces,
                        lay_out(u, 0, NULL).bytes,
                        u->needs.allocates,
                        .work = 1,
                        .self = u,
                        .fetch = u->decoder->fetch ? fetch : NULL,
                        .run = decode};
    tq_stage(call, "unpack", (double)pieces);
    return tq_run_stream(call, &stream);
}

/* Returns whether the element held all the values. */
static bool unpack_as(tq_reader *reader, const tq_selection *wanted, tq_element element) {
    const tq_decoder *general = tq_any_thread_reads(reader) ? &in_workers : &on_caller;
    unpacking u = {reader, wanted, reader->decoder ? reader->decoder : general, .element = element};
    fill_copy(&u);
    for (int axis = 0; axis < 3; axis++)
        tq_free(reader->call, u.along[axis].span);
    if (reader->call->status || u.lossy)
        tq_copy_free(u.copy);
    else
        tq_copy_replace_source(u.copy, reader);
    return !u.lossy;
}

/* In a file whose slices vary fastest, each of them would cost a pass over the whole. */
static bool has_cheap_slices(const tq_reader *r, const tq_selection *wanted) {
    int slice = wanted->axis[TQ_SLICE];
    if (!tq_any_thread_reads(r))
        return false;
    return r->raw.memory || r->shape[slice] == 1 ||
           (r->read ? slice != 2 : r->raw.stride[slice] > 1);
}

tq_status tq_unpack(tq_reader *reader, const tq_selection *wanted) {
    if (reader->decoder && reader->decoder->begin)
        TQ_TRY(reader->decoder->begin(reader));
    if (has_cheap_slices(reader, wanted))
        return reader->call->status;
    /* Not all files of a folder need have the type of the first. */
    if (!unpack_as(reader, wanted, tq_kept_element(reader->element)))
        unpack_as(reader, wanted, tq_element_of(TQ_FLOAT64));
    return reader->call->status;
}
