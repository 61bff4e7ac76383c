#include "formats/hdf5/hdf5_chunks.h"

#include "base/team.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

enum { MOST_OPEN_FILES = 128 };

static tq_h5_stack *map_of(const tq_reader *reader) {
    return ((const tq_h5_source *)reader->self)->map;
}

/* ---- Frames that are stored as they are ---------------------------------------------------- */

static bool is_plain(const tq_reader *reader, tq_h5_frame frame) {
    const tq_h5_stack *s = frame.stack;
    return s && s->table && s->codecs.count == 0 && s->chunk[1] == reader->shape[1] &&
           s->chunk[2] == reader->shape[2] && s->table[frame.number / s->chunk[0]].bytes > 0;
}

static tq_status read_plain_frames(tq_reader *reader, tq_box box, double *values) {
    int64_t plane = reader->shape[1] * reader->shape[2];
    tq_box part = {{0, box.start[1], box.start[2]}, {1, box.count[1], box.count[2]}};
    for (int64_t k = 0; k < box.count[0]; k++) {
        tq_h5_frame frame = map_of(reader)->frame[box.start[0] + k];
        const tq_h5_stack *s = frame.stack;
        tq_raw chunk = {reader->call,
                        s->file,
                        NULL,
                        s->fd,
                        s->table[frame.number / s->chunk[0]].address,
                        reader->element,
                        {plane, reader->shape[2], 1}};
        part.start[0] = frame.number % s->chunk[0];
        TQ_TRY(tq_raw_read(&chunk, part, values + k * tq_volume(part.count)));
    }
    return TQ_OK;
}

static bool open_plain_frames(const tq_reader *reader) {
    tq_h5_stack *map = map_of(reader);
    int files = 0;
    for (int64_t k = 0; k < map->frames; k++)
        if (!is_plain(reader, map->frame[k]))
            return false;
    for (const tq_h5_stack *s = map; s; s = s->next)
        files += s->table != NULL;
    if (files > MOST_OPEN_FILES)
        return false;
    for (tq_h5_stack *s = map; s; s = s->next) {
        s->fd = s->table ? open(s->file, O_RDONLY | O_CLOEXEC) : -1;
        if (s->table && s->fd < 0)
            return false;
    }
    return true;
}

/* ---- The chunks of a piece ----------------------------------------------------------------- */

static int64_t chunk_bytes(const tq_reader *reader, const tq_h5_stack *s) {
    return tq_product(tq_volume(s->chunk), reader->element.size);
}

/* Of a buffer for any chunk. Noise comes out of a compressor a little longer than it went in. */
static int64_t room_for_chunk(const tq_reader *reader) {
    int64_t largest = 0;
    for (const tq_h5_stack *s = map_of(reader); s; s = s->next)
        largest = tq_max(largest, chunk_bytes(reader, s));
    return tq_round_up(largest + largest / 8 + 1024, 64);
}

void tq_h5_begin_chunks(tq_reader *reader) {
    const tq_h5_stack *map = map_of(reader), *first = map->frames ? map->frame[0].stack : NULL;
    if (first && open_plain_frames(reader)) {
        reader->read = read_plain_frames;
        reader->read_stored = NULL;
        reader->any_thread = true;
        reader->decoder = NULL;
    } else if (first && 8 * room_for_chunk(reader) < tq_available(reader->call)) {
        memcpy(reader->least_piece, first->chunk, sizeof first->chunk);
    } else {
        reader->decoder = NULL;
    }
}

/* The part of a chunk that lies in a piece. */
typedef struct overlap {
    const tq_h5_stack *stack;
    int64_t corner[3], number; /* of the chunk, in its stack */
    tq_box box;                /* in the piece's own array */
    int64_t frame;             /* of the box's first, in the stack */
} overlap;

static int64_t frames_in_same_chunk(const tq_h5_frame *frame, int64_t most) {
    int64_t depth = frame->stack->chunk[0], count = 1;
    while (count < tq_min(most, depth - frame->number % depth) &&
           frame[count].stack == frame->stack && frame[count].number == frame->number + count)
        count++;
    return count;
}

/* Steps through the chunks of a box, from a zeroed overlap. It stops at a frame without a stack
 * too, and then leaves that NULL. */
static bool next_overlap(const tq_reader *reader, tq_box whole, overlap *o) {
    int axis = 2;
    if (o->box.count[0] == 0)
        o->box = whole;
    else
        for (; axis >= 0; axis--) {
            o->box.start[axis] += o->box.count[axis];
            if (o->box.start[axis] < whole.start[axis] + whole.count[axis])
                break;
            o->box.start[axis] = whole.start[axis];
        }
    const tq_h5_frame *frame = &map_of(reader)->frame[o->box.start[0]];
    const tq_h5_stack *s = o->stack = frame->stack;
    if (axis < 0 || !s)
        return false;
    o->frame = frame->number;
    o->number = 0;
    for (axis = 0; axis < 3; axis++) {
        int64_t start = axis ? o->box.start[axis] : o->frame;
        int64_t left = whole.start[axis] + whole.count[axis] - o->box.start[axis];
        o->corner[axis] = start - start % s->chunk[axis];
        o->number = o->number * s->across[axis] + start / s->chunk[axis];
        o->box.count[axis] = axis ? tq_min(left, o->corner[axis] + s->chunk[axis] - start)
                                  : frames_in_same_chunk(frame, left);
    }
    return true;
}

/* ---- A lane -------------------------------------------------------------------------------- */

/* Chunks without an address are fetched by the library, each after its tq_h5_chunk. */
typedef struct chunk_lane {
    bool *is_filled; /* by the library */
    uint8_t *buffer[2], *fetched;
    int64_t room, fetched_room, bytes;
} chunk_lane;

static chunk_lane lay_out(const tq_reader *reader, const int64_t piece[3], void *memory) {
    const tq_h5_stack *map = map_of(reader);
    tq_lane lane = {memory, 0};
    chunk_lane l = {.room = room_for_chunk(reader)};
    if (map->frame[0].stack == map && !map->table) {
        l.fetched_room = l.room + (int64_t)sizeof(tq_h5_chunk);
        for (int axis = 0; axis < 3; axis++)
            l.fetched_room *= tq_ceil_div(piece[axis], map->chunk[axis]);
    }
    l.is_filled = tq_lane_take(&lane, 1, sizeof(bool));
    l.buffer[0] = tq_lane_take(&lane, l.room, 1);
    l.buffer[1] = tq_lane_take(&lane, l.room, 1);
    l.fetched = tq_lane_take(&lane, l.fetched_room, 1);
    l.bytes = lane.used;
    return l;
}

tq_decoder_needs tq_h5_chunk_needs(const tq_reader *reader, const int64_t piece[3]) {
    /* The compressors keep a few blocks of their own. */
    chunk_lane l = lay_out(reader, piece, NULL);
    return (tq_decoder_needs){l.bytes, TQ_MIB / 4 + tq_min(l.room, 4 * TQ_MIB)};
}

/* ---- Fetching and decoding ----------------------------------------------------------------- */

static bool fetch_chunk(const tq_reader *reader, const overlap *o, chunk_lane *l) {
    hid_t dataset = ((const tq_h5_source *)reader->self)->dataset;
    const hsize_t corner[] = {(hsize_t)o->corner[0], (hsize_t)o->corner[1], (hsize_t)o->corner[2]};
    const hsize_t *at = corner + 3 - o->stack->axes;
    hsize_t bytes = 0;
    uint32_t skipped = 0;
    if (H5Dget_chunk_storage_size(dataset, at, &bytes) < 0)
        return false;
    int64_t needed = (int64_t)(sizeof(tq_h5_chunk) + bytes);
    if (bytes == 0 || needed > l->fetched_room ||
        H5Dread_chunk(dataset, H5P_DEFAULT, at, &skipped, l->fetched + sizeof(tq_h5_chunk)) < 0)
        return false;
    memcpy(l->fetched, &(tq_h5_chunk){0, (int64_t)bytes, skipped}, sizeof(tq_h5_chunk));
    l->fetched += needed;
    l->fetched_room -= needed;
    return true;
}

bool tq_h5_fetch_chunks(const tq_reader *reader, const tq_piece *piece) {
    chunk_lane l = lay_out(reader, piece->box.count, piece->work);
    overlap o = {0};
    bool has_all = true;
    while (has_all && next_overlap(reader, piece->box, &o))
        has_all = o.stack->table ? tq_within(o.stack->table[o.number].bytes, 1, l.room)
                                 : fetch_chunk(reader, &o, &l);
    *l.is_filled = !has_all || !o.stack;
    return !*l.is_filled;
}

static tq_bytes load_chunk(const tq_reader *reader, const overlap *o, chunk_lane *l,
                           tq_h5_chunk *chunk) {
    if (!o->stack->table) {
        memcpy(chunk, l->fetched, sizeof *chunk);
        l->fetched += sizeof *chunk + (size_t)chunk->bytes;
        return (tq_bytes){l->fetched - chunk->bytes, chunk->bytes};
    }
    *chunk = o->stack->table[o->number];
    int fd = open(o->stack->file, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        tq_fail_system(reader->call, errno, "open", o->stack->file);
    else
        tq_read_at(reader->call, fd, o->stack->file, l->buffer[1], chunk->bytes, chunk->address);
    if (fd >= 0)
        close(fd);
    return (tq_bytes){l->buffer[1], reader->call->status ? -1 : chunk->bytes};
}

static void copy_overlap(const overlap *o, const uint8_t *chunk, const tq_piece *piece) {
    const int64_t *shape = o->stack->chunk, size = piece->element.size;
    const tq_box *part = &o->box, *whole = &piece->box;
    for (int64_t f = 0; f < part->count[0]; f++)
        for (int64_t row = part->start[1]; row < part->start[1] + part->count[1]; row++) {
            int64_t from = (o->frame + f - o->corner[0]) * shape[1] + row - o->corner[1];
            int64_t to =
                (part->start[0] + f - whole->start[0]) * whole->count[1] + row - whole->start[1];
            memcpy((char *)piece->values +
                       (to * whole->count[2] + part->start[2] - whole->start[2]) * size,
                   chunk + (from * shape[2] + part->start[2] - o->corner[2]) * size,
                   (size_t)(part->count[2] * size));
        }
}

void tq_h5_decode_chunks(tq_reader *reader, tq_piece *piece) {
    chunk_lane l = lay_out(reader, piece->box.count, piece->work);
    for (overlap o = {0};
         !*l.is_filled && !reader->call->status && next_overlap(reader, piece->box, &o);) {
        tq_h5_chunk chunk;
        tq_bytes bytes = load_chunk(reader, &o, &l, &chunk);
        bytes = tq_undo_codecs(&o.stack->codecs, chunk.skipped, bytes, l.buffer, l.room);
        if (bytes.count == chunk_bytes(reader, o.stack))
            copy_overlap(&o, bytes.data, piece);
        else
            tq_fail(reader->call, TQ_ERR_INPUT,
                    "cannot read %s: frame %" PRId64
                    " lies in a damaged chunk of %s; copy that file again",
                    reader->name.text, o.box.start[0], o.stack->file);
    }
}
