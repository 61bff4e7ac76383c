#include "formats/scans/frames.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>

void tq_frames_of(tq_frames *frames, tq_reader *reader, const int axis[3]) {
    *frames = (tq_frames){reader,
                          {axis[0], axis[1], axis[2]},
                          reader ? reader->shape[axis[TQ_VIEW]] : 0,
                          .index = NULL};
}

static int64_t frame_at(const tq_frames *frames, int64_t k) {
    return frames->index ? frames->index[k] : k;
}

/* Where a run of slices starts in the array. */
static int64_t stored_slice(const tq_frames *frames, int64_t first, int64_t count) {
    return frames->flips.rows ? tq_frames_extent(frames, TQ_SLICE) - first - count : first;
}

static void reverse(double *row, int64_t count) {
    for (int64_t k = 0; k < count / 2; k++) {
        double held = row[k];
        row[k] = row[count - 1 - k];
        row[count - 1 - k] = held;
    }
}

/* Photon counters mark a masked pixel by one of the two highest 32-bit counts. As a zero it is
 * bridged like any dead pixel, and swamps no mean. */
static tq_status read_unmasked(tq_reader *reader, tq_box box, double *values) {
    TQ_TRY(tq_read(reader, box, values));
    bool may_be_masked = reader->element.kind == 'u' && reader->element.size == 4;
    for (int64_t k = 0; may_be_masked && k < tq_volume(box.count); k++)
        values[k] = values[k] >= UINT32_MAX - 1 ? 0 : values[k];
    return TQ_OK;
}

static tq_status read_row(const tq_frames *frames, int64_t frame, int64_t slice, double *row) {
    tq_box box = tq_whole(frames->reader->shape);
    box.start[frames->axis[TQ_VIEW]] = frame_at(frames, frame);
    box.start[frames->axis[TQ_SLICE]] = stored_slice(frames, slice, 1);
    box.count[frames->axis[TQ_VIEW]] = box.count[frames->axis[TQ_SLICE]] = 1;
    TQ_TRY(read_unmasked(frames->reader, box, row));
    if (frames->flips.columns)
        reverse(row, tq_frames_extent(frames, TQ_DETECTOR));
    return TQ_OK;
}

static tq_status bridge_row(const tq_frames *frames, int64_t frame, int64_t slice, tq_range dead,
                            double *after, double *row) {
    double share = (double)(slice - dead.first + 1) / (double)(dead.end - dead.first + 1);
    TQ_TRY(read_row(frames, frame, dead.first - 1, row));
    TQ_TRY(read_row(frames, frame, dead.end, after));
    for (int64_t k = 0; k < tq_frames_extent(frames, TQ_DETECTOR); k++)
        row[k] += share * (after[k] - row[k]);
    return TQ_OK;
}

tq_status tq_frames_read(const tq_frames *frames, int64_t first, int64_t count, int64_t first_slice,
                         int64_t slices, double *work, double *values, int64_t slice_step) {
    const int *axis = frames->axis;
    int64_t detectors = tq_frames_extent(frames, TQ_DETECTOR);
    for (int64_t done = 0, run; done < count; done += run) {
        for (run = 1; done + run < count &&
                      frame_at(frames, first + done + run) == frame_at(frames, first + done) + run;)
            run++;
        tq_box box = tq_whole(frames->reader->shape);
        box.start[axis[TQ_VIEW]] = frame_at(frames, first + done);
        box.count[axis[TQ_VIEW]] = run;
        box.start[axis[TQ_SLICE]] = stored_slice(frames, first_slice, slices);
        box.count[axis[TQ_SLICE]] = slices;
        TQ_TRY(read_unmasked(frames->reader, box, work));
        const int64_t step[] = {box.count[1] * box.count[2], box.count[2], 1};
        for (int64_t z = 0; z < slices; z++)
            tq_view_copy(
                (tq_view){work + (frames->flips.rows ? slices - 1 - z : z) * step[axis[TQ_SLICE]],
                          TQ_FLOAT64, run, detectors, step[axis[TQ_VIEW]], step[axis[TQ_DETECTOR]]},
                tq_by_rows(values + z * slice_step + done * detectors, TQ_FLOAT64, run, detectors));
    }
    for (int64_t k = 0; frames->flips.columns && k < slices * count; k++)
        reverse(values + k / count * slice_step + k % count * detectors, detectors);
    for (int k = 0; k < frames->dead.count; k++) {
        tq_range dead = frames->dead.run[k];
        int64_t end = tq_min(dead.end, first_slice + slices);
        for (int64_t slice = tq_max(dead.first, first_slice); slice < end; slice++) {
            double *rows = values + (slice - first_slice) * slice_step;
            for (int64_t f = 0; f < count; f++)
                TQ_TRY(bridge_row(frames, first + f, slice, dead, work, rows + f * detectors));
        }
    }
    return frames->reader->call->status;
}

void tq_frames_foresee(const tq_frames *frames, int64_t first_slice, int64_t slices) {
    const tq_raw *raw = &frames->reader->raw;
    int64_t size = raw->element.size, of_view = raw->stride[frames->axis[TQ_VIEW]],
            of_slice = raw->stride[frames->axis[TQ_SLICE]];
    if (frames->reader->read || raw->memory || of_slice > of_view)
        return;
    for (int64_t k = 0; k < frames->count; k++)
        posix_fadvise(raw->fd,
                      raw->offset + size * (frame_at(frames, k) * of_view +
                                            stored_slice(frames, first_slice, slices) * of_slice),
                      size * slices * of_slice, POSIX_FADV_WILLNEED);
}

void tq_frames_average(const tq_frames *frames, int64_t first_slice, int64_t slices, double *work,
                       double *frame, double *mean) {
    if (!frames->reader)
        return;
    int64_t detectors = tq_frames_extent(frames, TQ_DETECTOR);
    memset(mean, 0, (size_t)(slices * detectors) * sizeof *mean);
    for (int64_t f = 0; f < frames->count; f++) {
        tq_frames_read(frames, f, 1, first_slice, slices, work, frame, detectors);
        for (int64_t k = 0; k < slices * detectors; k++)
            mean[k] += frame[k];
    }
    for (int64_t k = 0; k < slices * detectors; k++)
        mean[k] /= (double)frames->count;
}

tq_label tq_axes_label(const tq_frames *frames) {
    static const char *const names[] = {"view", "slice", "detector"};
    const char *in_order[3] = {"", "", ""};
    tq_label label;
    for (int k = 0; k < 3; k++)
        in_order[frames->axis[k]] = names[k];
    bool all = frames->reader->axes == 3;
    snprintf(label.text, sizeof label.text, "%s%s%s, %s", all ? in_order[0] : "", all ? ", " : "",
             in_order[1], in_order[2]);
    return label;
}

void tq_frames_close(tq_call *call, tq_frames *frames) {
    tq_reader_close(frames->reader);
    tq_free(call, frames->index);
    *frames = (tq_frames){0};
}

tq_status tq_frames_select(tq_frames *frames, int64_t first, int64_t count, int64_t step) {
    tq_call *call = frames->reader->call;
    int64_t *index = count < frames->count ? tq_alloc(call, count, sizeof *index) : NULL;
    if (!index)
        return call->status;
    for (int64_t k = 0; k < count; k++)
        index[k] = frame_at(frames, first + k * step);
    tq_free(call, frames->index);
    frames->index = index;
    frames->count = count;
    return TQ_OK;
}

typedef struct surveyor {
    tq_reader *reader;
    bool spooling;
    uint64_t hash;
} surveyor;

/* The hashes of boxes add up to the same, however the array is cut. This one only tells a resumed
 * job's input from another, so it is made to vectorise: a product of each value's keyed halves. */
TQ_VECTORISED static uint64_t hash_row(const double *values, int64_t count, uint64_t place) {
    const uint64_t step = 0xd1342543de82ef95U;
    uint64_t sum = 0, key = (place + 1) * step;
    for (int64_t k = 0; k < count; k++, key += step) {
        uint64_t bits;
        memcpy(&bits, values + k, sizeof bits);
        bits ^= key ^ key >> 29;
        sum += (uint64_t)(uint32_t)bits * (uint32_t)(bits >> 32) + bits;
    }
    return sum;
}

static void survey_box(void *self, tq_box box, const double *values) {
    surveyor *s = self;
    if (s->reader->element.kind == 'f')
        tq_require_finite(s->reader, box, values);
    const int64_t *shape = s->reader->shape;
    for (int64_t line = 0; line < box.count[0] * box.count[1]; line++) {
        int64_t row =
            (box.start[0] + line / box.count[1]) * shape[1] + box.start[1] + line % box.count[1];
        s->hash += hash_row(values + line * box.count[2], box.count[2],
                            (uint64_t)(row * shape[2] + box.start[2]));
    }
    if (s->spooling)
        tq_raw_write(&s->reader->raw, box, values);
}

/* Frames that share a compressed chunk are read together, with those between them. */
static tq_box run_from(const tq_frames *frames, int64_t *k, int64_t first_slice, int64_t slices) {
    int view = frames->axis[TQ_VIEW];
    tq_box box = tq_whole(frames->reader->shape);
    box.start[view] = frame_at(frames, *k);
    for (++*k; *k < frames->count &&
               frame_at(frames, *k) - frame_at(frames, *k - 1) <= frames->reader->unit[view];)
        ++*k;
    box.count[view] = frame_at(frames, *k - 1) + 1 - box.start[view];
    box.start[frames->axis[TQ_SLICE]] = stored_slice(frames, first_slice, slices);
    box.count[frames->axis[TQ_SLICE]] = slices;
    return box;
}

int tq_join_ranges(const tq_range two[2], tq_range runs[2]) {
    bool apart = two[0].end < two[1].first || two[1].end < two[0].first;
    runs[0] =
        apart ? two[0]
              : (tq_range){tq_min(two[0].first, two[1].first), tq_max(two[0].end, two[1].end), 1};
    runs[1] = apart ? two[1] : (tq_range){0};
    return apart ? 2 : 1;
}

tq_status tq_frames_survey(tq_frames *frames, tq_range views, const tq_range slices[2],
                           uint64_t *hash) {
    tq_frames used = *frames;
    tq_range runs[2];
    int count = tq_join_ranges(slices, runs);
    used.count = views.end ? views.end : frames->count;
    tq_reader *reader = frames->reader;
    int64_t rows = runs[0].end - runs[0].first + runs[1].end - runs[1].first;
    int64_t values = (used.count - views.first) * rows * tq_frames_extent(frames, TQ_DETECTOR);
    surveyor s = {reader,
                  .spooling = reader->allocates || reader->unit[frames->axis[TQ_SLICE]] > 1};
    tq_stage(reader->call, s.spooling ? "unpack" : "check", (double)values);
    if (s.spooling)
        tq_reader_use_scratch(reader, tq_exact_type(reader->element), false, values);
    for (const tq_range *run = runs; run < runs + count; run++)
        for (int64_t k = views.first; k < used.count && !reader->call->status;)
            tq_read_all(reader, run_from(&used, &k, run->first, run->end - run->first), survey_box,
                        &s);
    if (s.spooling)
        tq_reader_leave_source(reader);
    *hash = *hash * 31 + s.hash;
    return reader->call->status;
}
