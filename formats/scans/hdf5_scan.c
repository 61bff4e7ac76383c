/* Scans in HDF5 files: Data Exchange, NXtomo, and the NeXus that beamlines write without a
 * definition. The last two are found by what their datasets are called and by their lengths. */
#include "formats/scans/hdf5_scan.h"
#include "formats/hdf5/hdf5_file.h"
#include "formats/input.h"
#include "formats/scans/hdf5_optics.h"
#include "formats/scans/nexus.h"

#include <stdio.h>
#include <string.h>

enum { PROJECTION, FLAT, DARK }; /* image keys */

static const int projection_order[] = {0, 1, 2};

typedef struct finder {
    tq_call *call;
    hid_t file;
    const char *name;
    tq_scan *scan;
} finder;

static tq_path name_of(const finder *f, const char *path) {
    return tq_path_of(f->call, "%s:%s", f->name, path);
}

static void warn_of_loss(const finder *f, const char *path, tq_h5_cause cause) {
    if (*cause.text)
        tq_warn(f->call, "missing_data", "going on without %s:%s, as %s", f->name, path,
                cause.text);
}

static bool offers(const finder *f, const char *path) {
    warn_of_loss(f, path, tq_h5_why_unreadable(f->file, path));
    return !f->call->status && tq_h5_has_dataset(f->file, path);
}

static tq_reader *open_dataset(const finder *f, const char *path) {
    tq_reader *reader = tq_reader_new(f->call, name_of(f, path).text);
    if (reader)
        tq_h5_attach(reader, f->file, path);
    return reader;
}

/* ---- Data Exchange ------------------------------------------------------------------------- */

static void follow_axes_attribute(const finder *f, const char *path, tq_frames *frames) {
    tq_label order = tq_h5_attribute(f->file, path, "axes");
    int axis[3];
    if (f->call->status || !*order.text)
        return;
    if (tq_parse_axes(order.text, frames->reader->axes, axis))
        tq_frames_of(frames, frames->reader, axis);
    else
        tq_fail(f->call, TQ_ERR_INPUT,
                "%s has the axes '%s'; correct them to some order of theta, y and x",
                frames->reader->name.text, order.text);
}

static void open_exchange_fields(const finder *f, const char *data, const char *suffix,
                                 tq_frames *fields) {
    tq_path path = tq_path_of(f->call, "%s%s", data, suffix);
    if (!offers(f, path.text))
        return;
    tq_scan_take_fields(f->scan, fields, open_dataset(f, path.text));
    follow_axes_attribute(f, path.text, fields);
}

static void open_exchange(const finder *f, const char *data) {
    tq_scan *scan = f->scan;
    tq_path theta = tq_path_of(f->call, "%s/theta", tq_parent_of(data).text);
    tq_reader *reader = open_dataset(f, data);
    tq_h5_read_optics(f->file, data, scan);
    scan->layout = "Data Exchange";
    scan->ends_at_180 = scan->axes_known = true;
    tq_frames_of(&scan->projections, reader,
                 reader && reader->axes == 3 ? projection_order : (const int[]){1, 0, 2});
    follow_axes_attribute(f, data, &scan->projections);
    open_exchange_fields(f, data, "_white", &scan->flats);
    open_exchange_fields(f, data, "_dark", &scan->darks);
    if (offers(f, theta.text))
        tq_scan_read_angles(f->call, scan, name_of(f, theta.text).text);
}

/* ---- NeXus --------------------------------------------------------------------------------- */

/* The best dataset for each role so far. */
typedef struct candidate {
    char path[1024];
    int64_t score, length;
} candidate;

typedef struct search {
    const char *wanted; /* the projections, if the user named them */
    candidate data, keys, angles;
    int64_t projections;
} search;

static void consider(candidate *best, const tq_h5_dataset *d, int64_t score) {
    if (score <= best->score)
        return;
    snprintf(best->path, sizeof best->path, "%s", d->path);
    best->score = score;
    best->length = d->shape[0];
}

static int64_t shared_start(const char *a, const char *b) {
    int64_t length = 0;
    while (a[length] && a[length] == b[length])
        length++;
    return length;
}

static void find_data(void *self, const tq_h5_dataset *d) {
    search *s = self;
    bool named = s->wanted && strcmp(d->path + 1, s->wanted + (*s->wanted == '/')) == 0;
    if (d->axes == 3 && (s->wanted ? named : tq_ends_with(d->path, "/data")))
        consider(&s->data, d,
                 4 * tq_volume(d->shape) + (strstr(d->path, "/instrument/") ? 2 : 0) +
                     !!strstr(d->path, "/detector/"));
}

/* Of several that fit, the one nearest to the data in the tree wins. */
static void find_keys(void *self, const tq_h5_dataset *d) {
    search *s = self;
    bool control = tq_ends_with(d->path, "/image_key_control");
    if (d->axes == 1 && d->shape[0] == s->data.length &&
        (control || tq_ends_with(d->path, "/image_key")))
        consider(&s->keys, d, 2 * shared_start(d->path, s->data.path) + control);
}

static void find_angles(void *self, const tq_h5_dataset *d) {
    search *s = self;
    bool standard = tq_ends_with(d->path, "/rotation_angle");
    bool likely = tq_sounds_like_angles(d->path);

    if (d->axes == 1 && (d->shape[0] == s->data.length || d->shape[0] == s->projections) &&
        (standard || likely))
        consider(&s->angles, d, 4096 * (int64_t)standard + shared_start(d->path, s->data.path));
}

static void take_keyed(const finder *f, const char *data, const double *key, int64_t total,
                       int wanted, tq_frames *frames) {
    int64_t count = 0;
    for (int64_t k = 0; k < total; k++)
        count += key[k] == wanted;
    if (count == 0 || f->call->status)
        return;
    tq_frames_of(frames, open_dataset(f, data), projection_order);
    frames->index = tq_alloc(f->call, count, sizeof *frames->index);
    frames->count = 0;
    for (int64_t k = 0; frames->index && k < total; k++)
        if (key[k] == wanted)
            frames->index[frames->count++] = k;
}

static void sort_frames(const finder *f, const search *s, const char *keys) {
    tq_call *call = f->call;
    tq_reader *reader = NULL;
    double *key = tq_alloc(call, s->data.length, sizeof *key);
    if (keys && !tq_reader_open_file(call, keys, &reader) &&
        tq_volume(reader->shape) != s->data.length)
        tq_fail(call, TQ_ERR_INPUT,
                "%s has %" PRId64 " keys for %" PRId64
                " frames; name the right dataset with --keys",
                keys, tq_volume(reader->shape), s->data.length);
    if (key && !(reader && tq_read(reader, tq_whole(reader->shape), key))) {
        take_keyed(f, s->data.path, key, s->data.length, PROJECTION, &f->scan->projections);
        take_keyed(f, s->data.path, key, s->data.length, FLAT, &f->scan->flats);
        take_keyed(f, s->data.path, key, s->data.length, DARK, &f->scan->darks);
    }
    if (!f->scan->projections.reader)
        tq_fail(call, TQ_ERR_INPUT, "%s marks no frame as a projection (key 0); check --keys",
                keys ? keys : f->name);
    tq_reader_close(reader);
    tq_free(call, key);
}

/* Each entry at the top of a file is a scan. */
typedef struct rivals {
    const char *taken;
    char path[1024];
} rivals;

static void find_rival(void *self, const tq_h5_dataset *d) {
    rivals *r = self;
    const char *own_rest = strchr(r->taken + 1, '/'), *rest = strchr(d->path + 1, '/');
    if (!*r->path && d->axes == 3 && rest && own_rest && strcmp(rest, own_rest) == 0 &&
        strcmp(d->path, r->taken) != 0)
        snprintf(r->path, sizeof r->path, "%s", d->path);
}

static void warn_of_other_scans(const finder *f, const char *taken) {
    rivals r = {.taken = taken};
    tq_h5_visit(f->file, find_rival, &r, NULL);
    if (*r.path)
        tq_warn(f->call, "several_scans",
                "%s holds several scans, and %s was taken; name another as in %s:%s", f->name,
                taken, f->name, r.path);
}

static void describe_nexus(const finder *f, const char *data, const char *wanted) {
    if (!wanted)
        warn_of_other_scans(f, data);
    tq_h5_read_optics(f->file, data, f->scan);
    f->scan->flips = tq_nexus_flips(f->file, data);
    f->scan->layout = "NeXus";
    f->scan->axes_known = true;
}

/* Returns whether there is such a group. */
static bool open_nxdata(const finder *f, const char *wanted) {
    tq_nxdata nx = tq_find_nxdata(f->file, wanted);
    if (!*nx.signal)
        return false;
    describe_nexus(f, nx.signal, wanted);
    tq_frames_of(&f->scan->projections, open_dataset(f, nx.signal), nx.axis);
    if (f->call->status == TQ_OK)
        tq_scan_read_angles(f->call, f->scan, name_of(f, nx.angles).text);
    return true;
}

static void open_nexus(const finder *f, const char *wanted, const char *keys) {
    search s = {.wanted = wanted};
    tq_h5_unreadable lost = {0};
    tq_h5_visit(f->file, find_data, &s, &lost);
    if (!s.data.score) {
        open_nxdata(f, wanted);
        return;
    }
    if (*lost.path && tq_ends_with(lost.path, "/data"))
        warn_of_loss(f, lost.path, lost.cause);
    tq_h5_visit(f->file, find_keys, &s, NULL);
    tq_path found = name_of(f, s.keys.path);
    keys = keys ? keys : s.keys.score ? found.text : NULL;
    if (!keys && open_nxdata(f, wanted))
        return;
    tq_h5_visit(f->file, find_angles, &s, NULL);
    if (!keys && !tq_ends_with(s.angles.path, "/rotation_angle"))
        return; /* a plain array after all */
    describe_nexus(f, s.data.path, wanted);

    sort_frames(f, &s, keys);
    s.projections = f->scan->projections.count;
    tq_h5_visit(f->file, find_angles, &s, NULL);
    if (!f->call->status && s.angles.score)
        tq_scan_read_angles(f->call, f->scan, name_of(f, s.angles.path).text);
}

tq_status tq_h5_scan_open(tq_call *call, const tq_location *at, const char *keys, tq_scan *scan) {
    tq_h5_printer printer = tq_h5_silence();
    finder f = {call, tq_h5_open(call, at->file.text), at->file.text, scan};
    const char *data = at->inside ? at->inside : "/exchange/data";
    if (f.file >= 0 && !keys && strstr(data, "exchange") && tq_ends_with(data, "/data") &&
        tq_h5_has_dataset(f.file, data))
        open_exchange(&f, data);
    else if (f.file >= 0)
        open_nexus(&f, at->inside, keys);
    if (scan->ends_at_180 && !at->inside)
        warn_of_other_scans(&f, data);
    tq_h5_close(f.file);
    tq_h5_restore(printer);
    return call->status;
}
