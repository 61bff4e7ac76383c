#include "formats/scan.h"

#include "formats/format.h"

void tq_frames_of(tq_frames *frames, tq_reader *reader, const int axis[3]) {
    *frames = (tq_frames){
        reader, {axis[0], axis[1], axis[2]}, reader ? reader->shape[axis[TQ_VIEW]] : 0, NULL};
}

static int64_t frame_at(const tq_frames *frames, int64_t k) {
    return frames->index ? frames->index[k] : k;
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
        box.start[axis[TQ_SLICE]] = first_slice;
        box.count[axis[TQ_SLICE]] = slices;
        if (tq_read(frames->reader, box, work))
            break;
        const int64_t step[] = {box.count[1] * box.count[2], box.count[2], 1};
        for (int64_t z = 0; z < slices; z++)
            tq_view_copy(
                (tq_view){work + z * step[axis[TQ_SLICE]], TQ_FLOAT64, run, detectors,
                          step[axis[TQ_VIEW]], step[axis[TQ_DETECTOR]]},
                tq_by_rows(values + z * slice_step + done * detectors, TQ_FLOAT64, run, detectors));
    }
    return frames->reader->call->status;
}

tq_status tq_scan_take_angles(tq_call *call, tq_scan *scan, tq_reader *reader) {
    if (!call->status) {
        scan->angle_name = reader->name;
        scan->angles = tq_volume(reader->shape);
        scan->angle = tq_alloc(call, scan->angles, sizeof *scan->angle);
        tq_read(reader, tq_whole(reader->shape), scan->angle);
    }
    tq_reader_close(reader);
    return call->status;
}

static tq_status open_plain(tq_call *call, const tq_data *data, tq_scan *scan) {
    static const int sinogram_order[] = {1, 0, 2};
    tq_reader *reader = NULL;
    tq_reader_open(call, data, &reader);
    tq_frames_of(&scan->projections, reader, sinogram_order);
    scan->layout = "sinograms";
    scan->plain = true;
    scan->stack = reader && reader->axes == 3;
    return call->status;
}

tq_status tq_scan_open(tq_call *call, const tq_data *data, tq_scan *scan) {
    *scan = (tq_scan){0};
    tq_location at = tq_locate(data->name.text);
    if (!data->values && tq_format_to_read(call, at.file.text) == &tq_hdf5_format)
        tq_h5_scan_open(call, &at, scan);
    return call->status || scan->layout ? call->status : open_plain(call, data, scan);
}

void tq_scan_close(tq_call *call, tq_scan *scan) {
    const tq_frames *all[] = {&scan->projections, &scan->flats, &scan->darks};
    for (int k = 0; k < TQ_COUNT(all); k++) {
        tq_reader_close(all[k]->reader);
        tq_free(call, all[k]->index);
    }
    tq_free(call, scan->angle);
    *scan = (tq_scan){0};
}
