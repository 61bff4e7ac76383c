/* DICOM images in Hounsfield units. A stack is written as a folder that holds a CT series. */
#include "formats/pictures/dicom.h"
#include "base/plugin.h"
#include "formats/array/format.h"

#include <errno.h>
#include <math.h>
#include <sys/stat.h>

#define SLICE_PATTERN "slice-[0-9]*.dcm"
#define WATER_PER_MM 0.02

#define GDCM_BYTES (16 * TQ_MIB)

const tq_gdcm *tq_load_gdcm(tq_call *call) {
    if (!call->has_gdcm)
        call->has_gdcm = !tq_charge(call, GDCM_BYTES);
    return call->status ? NULL : tq_plugin(call, "dicom", "it needs GDCM");
}

static tq_status open_dicom(tq_reader *reader, const tq_location *at) {
    tq_call *call = reader->call;
    const char *path = at->file.text;
    tq_dicom_header h;
    const tq_gdcm *gdcm = tq_load_gdcm(call);
    if (!gdcm || !gdcm->read(path, &h, NULL, 0) || h.rows == 0)
        return tq_fail(call, TQ_ERR_INPUT, "%s is not a DICOM image, or is damaged; copy it again",
                       path);
    if (h.samples != 1)
        return tq_fail(call, TQ_ERR_INPUT, "%s is a colour (RGB) picture; give a CT image", path);
    const int64_t shape[] = {h.frames, h.rows, h.cols};
    reader->element = tq_element_of(TQ_FLOAT32);
    reader->pixel_size = h.pixel_size;
    /* GDCM holds the stored values several times over while it decodes. */
    if (!tq_reader_set_shape(reader, h.frames > 1 ? 3 : 2, h.frames > 1 ? shape : shape + 1) &&
        !tq_require_memory(call, 12 * tq_volume(shape)) && !tq_reader_use_memory(reader, false) &&
        !gdcm->read(path, &h, reader->owned, tq_volume(shape)))
        tq_fail(call, TQ_ERR_INPUT,
                "%s is truncated, or has an encoding that GDCM lacks; copy it again", path);
    return call->status;
}

static tq_status begin_dicom(tq_writer *w, const char *inside) {
    (void)inside;
    if (w->spec.pixel_size == 0 || w->spec.shape[1] > UINT16_MAX)
        return tq_fail(w->call, TQ_ERR_USAGE,
                       "%s: DICOM holds only images on a known grid; use .npy, .h5 or .tif",
                       w->name.text);
    tq_load_gdcm(w->call);
    return w->call->status;
}

typedef struct encoder {
    tq_writer *w;
    double *values;
    double gain, offset; /* from a value to Hounsfield units */
    tq_dicom_series series;
} encoder;

static tq_status load_slice(encoder *e, int64_t z) {
    const int64_t *shape = e->w->spec.shape;
    return tq_advance(e->w->call, 0)
               ? e->w->call->status
               : tq_raw_read(&e->w->raw, (tq_box){{z, 0, 0}, {1, shape[1], shape[2]}}, e->values);
}

/* The slope grows past 1 only where 16 bits would clip. */
static void choose_scale(encoder *e) {
    const tq_array_spec *spec = &e->w->spec;
    double low = 0, high = 0, water = spec->water;
    for (int64_t z = 0; z < spec->shape[0] && !load_slice(e, z); z++)
        for (int64_t k = 0; k < spec->shape[1] * spec->shape[2]; k++) {
            low = fmin(low, e->values[k]);
            high = fmax(high, e->values[k]);
        }
    bool hounsfield = water == 0 && low < -500 && high < 1e5;
    if (water == 0 && !hounsfield) {
        water = WATER_PER_MM * tq_true_length(spec->scale, tq_millimetres(spec->scale.unit));
        tq_note(e->w->call, "%s: taking water's attenuation as %g; set it with --water",
                e->w->name.text, water);
    }
    e->gain = hounsfield ? 1 : 1000 / water;
    e->offset = hounsfield ? 0 : -1000;
    e->series.slope =
        ceil(fmax(1, fmax(e->gain * high + e->offset, -(e->gain * low + e->offset)) / INT16_MAX));
}

static void write_slice(encoder *e, int64_t z, int16_t *pixels, const char *path) {
    const tq_gdcm *gdcm = tq_load_gdcm(e->w->call);
    if (!gdcm || load_slice(e, z))
        return;
    for (int64_t k = 0; k < e->series.rows * e->series.cols; k++)
        pixels[k] = (int16_t)lround((e->gain * e->values[k] + e->offset) / e->series.slope);
    errno = EIO;
    if (!gdcm->write(path, &e->series, z, pixels))
        tq_fail_system(e->w->call, errno, "write", e->w->name.text);
    else
        tq_sync_path(e->w->call, path);
}

static tq_status encode_dicom(tq_writer *w) {
    tq_call *call = w->call;
    const int64_t *shape = w->spec.shape;
    const char *target = w->values.path.text;
    double mm = tq_millimetres(w->spec.scale.unit);
    encoder e = {w, tq_alloc(call, shape[1] * shape[2], sizeof(double)),
                 .series = {shape[1],
                            shape[2],
                            tq_voxel_size(&w->spec, 2) * mm,
                            {tq_origin_of(&w->spec, 2) * mm, tq_origin_of(&w->spec, 1) * mm,
                             tq_origin_of(&w->spec, 0) * mm},
                            .slice_spacing = tq_voxel_size(&w->spec, 0) * mm}};

    int16_t *pixels = tq_alloc(call, shape[1] * shape[2], sizeof *pixels);
    choose_scale(&e);
    if (w->spec.axes < 3) {
        tq_output output = {0};
        if (!tq_output_begin(call, &output, target, 0))
            write_slice(&e, 0, pixels, output.temporary.text);
        tq_output_finish(call, &output);
    } else {
        tq_path folder = tq_hidden_path(call, target, "series");
        tq_remove_folder(folder.text, SLICE_PATTERN);
        if (mkdir(folder.text, 0777))
            tq_fail_system(call, errno, "create", target);
        for (int64_t z = 0; z < shape[0] && !call->status; z++)
            write_slice(&e, z, pixels,
                        tq_path_of(call, "%s/slice-%05" PRId64 ".dcm", folder.text, z + 1).text);
        tq_publish_folder(call, folder.text, target, SLICE_PATTERN);
    }
    tq_free(call, e.values);
    tq_free(call, pixels);
    return call->status;
}

const tq_format_table tq_dicom_format = {.name = "dicom",
                                         .extensions = {".dcm", ".dicom", ".ima"},
                                         .folder_pattern = SLICE_PATTERN,
                                         .open = open_dicom,
                                         .begin = begin_dicom,
                                         .encode = encode_dicom};
