#include "formats/scans/frames.h"

#include <fcntl.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

void tq_frames_of(tq_frames *frames, tq_reader *reader, const int axis[3]) {
    *frames = (tq_frames){reader,
                          {axis[0], axis[1], axis[2]},
                          reader ? reader->shape[axis[TQ_VIEW]] : 0,
                          .index = NULL};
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
    if (reader->element.kind != 'f' || tq_first_not_finite(values, tq_volume(box.count)) < 0)
        return TQ_OK;
    reader->had_gaps = true;
    for (int64_t k = 0; k < tq_volume(box.count); k++)
        values[k] = isfinite(values[k]) ? values[k] : NAN;
    return TQ_OK;
}

static tq_status read_row(const tq_frames *frames, int64_t frame, int64_t slice, double *row) {
    tq_box box = tq_whole(frames->reader->shape);
    box.start[frames->axis[TQ_VIEW]] = tq_stored_frame(frames, frame);
    box.start[frames->axis[TQ_SLICE]] = tq_stored_slice(frames, slice, 1);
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

tq_status tq_frames_read_with_gaps(const tq_frames *frames, int64_t first, int64_t count,
                                   int64_t first_slice, int64_t slices, double *work,
                                   double *values, int64_t slice_step) {
    const int *axis = frames->axis;
    int64_t detectors = tq_frames_extent(frames, TQ_DETECTOR);
    for (int64_t done = 0, run; done < count; done += run) {
        for (run = 1; done + run < count && tq_stored_frame(frames, first + done + run) ==
                                                tq_stored_frame(frames, first + done) + run;)
            run++;
        tq_box box = tq_whole(frames->reader->shape);
        box.start[axis[TQ_VIEW]] = tq_stored_frame(frames, first + done);
        box.count[axis[TQ_VIEW]] = run;
        box.start[axis[TQ_SLICE]] = tq_stored_slice(frames, first_slice, slices);
        box.count[axis[TQ_SLICE]] = slices;
        bool is_in_order = slices == 1 && axis[TQ_VIEW] < axis[TQ_DETECTOR];
        TQ_TRY(read_unmasked(frames->reader, box, is_in_order ? values + done * detectors : work));
        const int64_t step[] = {box.count[1] * box.count[2], box.count[2], 1};
        for (int64_t z = 0; !is_in_order && z < slices; z++)
            tq_matrix_copy(
                (tq_matrix){work + (frames->flips.rows ? slices - 1 - z : z) * step[axis[TQ_SLICE]],
                            TQ_FLOAT64, run, detectors, step[axis[TQ_VIEW]],
                            step[axis[TQ_DETECTOR]]},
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

tq_status tq_frames_read(const tq_frames *frames, int64_t first, int64_t count, int64_t first_slice,
                         int64_t slices, double *work, double *values, int64_t slice_step) {
    int64_t detectors = tq_frames_extent(frames, TQ_DETECTOR);
    TQ_TRY(tq_frames_read_with_gaps(frames, first, count, first_slice, slices, work, values,
                                    slice_step));
    for (int64_t k = 0; frames->reader->had_gaps && k < slices * count; k++)
        tq_bridge_gaps(values + k / count * slice_step + k % count * detectors, detectors);
    return TQ_OK;
}

void tq_frames_foresee(const tq_frames *frames, int64_t first_slice, int64_t slices) {
    const tq_raw *raw = &frames->reader->raw;
    int64_t size = raw->element.size, of_view = raw->stride[frames->axis[TQ_VIEW]],
            of_slice = raw->stride[frames->axis[TQ_SLICE]];
    if (frames->reader->read || raw->memory || of_slice > of_view)
        return;
    for (int64_t k = 0; k < frames->count; k++)
        posix_fadvise(raw->fd,
                      raw->offset +
                          size * (tq_stored_frame(frames, k) * of_view +
                                  tq_stored_slice(frames, first_slice, slices) * of_slice),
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
        index[k] = tq_stored_frame(frames, first + k * step);
    tq_free(call, frames->index);
    frames->index = index;
    frames->count = count;
    return TQ_OK;
}
