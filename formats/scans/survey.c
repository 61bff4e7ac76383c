#include "formats/scans/survey.h"

#include "base/team.h"
#include "formats/unpack/unpack.h"

#include <math.h>
#include <xxhash.h>

enum { BLOCK_VALUES = 1 << 15, SAMPLE_VALUES = 1 << 23 };

/* A block is a run of frames in one slice. */
typedef struct surveyor {
    const tq_frames *frames;
    tq_range views;
    tq_selection wanted;
    int64_t *slice; /* as stored, for each that is wanted */
    int64_t block_views, blocks_in_slice, blocks, taken;
    _Atomic uint64_t hash;
    _Atomic int64_t values, gaps, first_with_gap;
} surveyor;

static tq_status choose_rows(surveyor *s, const tq_range slices[2]) {
    const tq_frames *f = s->frames;
    tq_call *call = f->reader->call;
    tq_selection *w = &s->wanted;
    int64_t frames = f->reader->shape[f->axis[TQ_VIEW]], rows = tq_frames_extent(f, TQ_SLICE);
    *w = (tq_selection){.axis = {f->axis[0], f->axis[1], f->axis[2]}};
    w->place[TQ_VIEW] = tq_alloc(call, frames, sizeof(int64_t));
    w->place[TQ_SLICE] = tq_alloc(call, rows, sizeof(int64_t));
    s->slice = tq_alloc(call, rows, sizeof *s->slice);
    TQ_TRY(call->status);
    for (int64_t k = 0; k < frames; k++)
        w->place[TQ_VIEW][k] = -1;
    for (int64_t k = s->views.first; k < s->views.end; k++)
        w->place[TQ_VIEW][tq_stored_frame(f, k)] = w->count[TQ_VIEW]++;
    for (int64_t stored = 0; stored < rows; stored++) {
        int64_t row = tq_stored_slice(f, stored, 1);
        bool is_wanted = tq_within(row, slices[0].first, slices[0].end - 1) ||
                         tq_within(row, slices[1].first, slices[1].end - 1);
        w->place[TQ_SLICE][stored] = is_wanted ? w->count[TQ_SLICE] : -1;
        if (is_wanted)
            s->slice[w->count[TQ_SLICE]++] = stored;
    }
    return TQ_OK;
}

/* The golden ratio spreads a sample without beating against the number of views. It starts at the
 * end, which a truncated file lacks. */
static tq_box box_of(const surveyor *s, int64_t item) {
    const tq_frames *f = s->frames;
    int64_t block =
        s->taken == s->blocks
            ? item
            : s->blocks - 1 - (int64_t)(fmod(0.6180339887 * (double)item, 1) * (double)s->blocks);
    int64_t view = s->views.first + block % s->blocks_in_slice * s->block_views;
    tq_box box = tq_whole(f->reader->shape);
    box.start[f->axis[TQ_VIEW]] = tq_stored_frame(f, view);
    box.count[f->axis[TQ_VIEW]] = tq_min(s->block_views, s->views.end - view);
    box.start[f->axis[TQ_SLICE]] = s->slice[block / s->blocks_in_slice];
    box.count[f->axis[TQ_SLICE]] = 1;
    return box;
}

static void look_at_block(void *self, int64_t item, void *lane) {
    surveyor *s = self;
    double *values = lane;
    tq_box box = box_of(s, item);
    int64_t count = tq_volume(box.count), gaps = 0;
    if (tq_read(s->frames->reader, box, values))
        return;
    s->hash += XXH3_64bits_withSeed(values, (size_t)count * sizeof *values, (uint64_t)item);
    s->values += count;
    if (tq_first_not_finite(values, count) < 0)
        return;
    for (int64_t k = 0; k < count; k++)
        gaps += !isfinite(values[k]);
    s->gaps += gaps;
    for (int64_t first = s->first_with_gap;
         item < first && !atomic_compare_exchange_weak(&s->first_with_gap, &first, item);)
        ;
}

static tq_status refuse_first_gap(const surveyor *s) {
    tq_reader *reader = s->frames->reader;
    tq_box box = box_of(s, s->first_with_gap);
    double *values = tq_alloc(reader->call, tq_volume(box.count), sizeof *values);
    if (tq_read(reader, box, values) == TQ_OK)
        tq_require_finite(reader, box, values);
    tq_free(reader->call, values);
    return reader->call->status;
}

static tq_status look_at_values(surveyor *s, tq_survey *survey) {
    tq_reader *reader = s->frames->reader;
    int64_t detectors = tq_frames_extent(s->frames, TQ_DETECTOR), views = s->wanted.count[TQ_VIEW];
    s->block_views = s->frames->index ? 1 : tq_clamp(BLOCK_VALUES / detectors, 1, views);
    s->blocks_in_slice = tq_ceil_div(views, s->block_views);
    s->blocks = s->blocks_in_slice * s->wanted.count[TQ_SLICE];
    bool needs_all = reader->raw.memory || (survey->refuses_gaps && reader->element.kind == 'f');
    int64_t block_values = s->block_views * detectors;
    s->taken = needs_all
                   ? s->blocks
                   : tq_min(s->blocks, tq_ceil_div(SAMPLE_VALUES, tq_max(block_values, 1024)));
    tq_stage(reader->call, "check", (double)s->taken);
    TQ_TRY(tq_run_stream(reader->call, &(tq_stream){"check", s->taken, 8 * block_values, .work = 1,
                                                    .self = s, .run = look_at_block}));
    survey->hash = survey->hash * 31 + s->hash;
    survey->is_partial |= s->taken < s->blocks;
    reader->had_gaps = s->gaps > 0;
    bool is_refused = survey->refuses_gaps ? s->gaps > 0 : 2 * s->gaps > s->values;
    return is_refused ? refuse_first_gap(s) : TQ_OK;
}

tq_status tq_frames_survey(tq_frames *frames, tq_frames_part part, tq_survey *survey) {
    tq_call *call = frames->reader->call;
    surveyor s = {frames, part.views, .first_with_gap = INT64_MAX};
    s.views.end = s.views.end ? s.views.end : frames->count;
    if (choose_rows(&s, part.slices) == TQ_OK && tq_unpack(frames->reader, &s.wanted) == TQ_OK)
        look_at_values(&s, survey);
    tq_free(call, s.wanted.place[TQ_VIEW]);
    tq_free(call, s.wanted.place[TQ_SLICE]);
    tq_free(call, s.slice);
    return call->status;
}
