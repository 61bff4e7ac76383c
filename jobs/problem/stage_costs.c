#include "jobs/problem/stage_costs.h"

#include "jobs/scan/row_source.h"

#include <string.h>

/* All costs are nanoseconds of one core: for a pixel here, and else for a value of the scan. */
static const struct {
    const char *method, *stage;
    double cost;
} methods[] = {{"fbp", "fbp", 16},       {"auto", "solve", 20},   {"harmonic", "solve", 20},
               {"direct", "solve", 150}, {"edges", "edges", 350}, {NULL, "iterate", 3000}};

static tq_expected_stage stage_of(const char *method, double pixels) {
    int k = 0;
    while (methods[k].method && strcmp(methods[k].method, method) != 0)
        k++;
    return (tq_expected_stage){methods[k].stage, methods[k].cost * pixels};
}

void tq_expect_stages(const tq_sinograms *s, const char *method, bool is_encoded) {
    if (!s->call)
        return;
    const tq_reader *reader = s->scan.projections.reader;
    double rays = (double)(s->views * s->facts.detectors), values = rays * (double)s->slices;
    double side = (double)(s->options.image_size ? s->options.image_size : s->bins);
    double pixels = side * side * (double)tq_slices_wanted(s);
    bool is_whole_cone = s->cone && !s->cone->fan_cosine, has_phase = s->paganin_length > 0;
    tq_expected_stage solving = stage_of(method, pixels);
    if (is_whole_cone) /* FDK, and perhaps iterations */
        solving = (tq_expected_stage){
            "iterate", solving.cost > 100 * pixels ? 20 * pixels * (double)s->views : 0};
    const tq_expected_stage stages[] = {
        {"unpack", tq_any_thread_reads(reader) ? 0 : 3 * (double)tq_volume(reader->shape)},
        {"upright", tq_rows_crossed(s) && !s->upright.call ? 3 * values : 0},
        {"prepare", has_phase && !s->prepared.call ? (s->options.rings ? 12 : 5) * values : 0},
        {"phase", has_phase && !s->prepared.call ? 15 * values : 0},
        {"filter", is_whole_cone ? 8 * values : 0},
        {"fdk", is_whole_cone ? 0.2 * pixels * (double)s->views : 0},
        solving,
        {"write", (s->options.compress ? 20
                   : is_encoded        ? 4
                                       : 0) *
                      pixels}};
    tq_expect_stages_of(s->call, stages, TQ_COUNT(stages));
}
