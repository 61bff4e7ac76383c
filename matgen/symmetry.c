#include "matgen/symmetry.h"

#include "matgen/angles.h"

#include <stdio.h>
#include <stdlib.h>

typedef struct keyed_view {
    double key; /* the angle within one period */
    int32_t view;
} keyed_view;

typedef struct matcher {
    const tq_geometry *g;
    double period; /* 180 where the opposite view measures the same rays, reversed */
    keyed_view *sorted;
} matcher;

static double key_of(const matcher *m, double angle) {
    return angle - m->period * floor(angle / m->period);
}

static int by_key(const void *left, const void *right) {
    const keyed_view *a = left, *b = right;
    return a->key != b->key ? (a->key > b->key) - (a->key < b->key) : a->view - b->view;
}

static bool is_opposite(double a, double b) {
    return fabs(remainder(a - b, 360)) > 90;
}

/* The earliest view at this angle, or -1. */
static int32_t view_at(const matcher *m, double angle) {
    int64_t views = m->g->views, low = 0, high = views;
    double from = key_of(m, angle - TQ_ANGLE_TOLERANCE);
    while (low < high) {
        int64_t middle = (low + high) / 2;
        if (m->sorted[middle].key < from)
            low = middle + 1;
        else
            high = middle;
    }
    int32_t found = -1;
    for (int64_t k = low; k < low + views; k++) {
        keyed_view near = m->sorted[k % views];
        if (key_of(m, near.key - from) > 2 * TQ_ANGLE_TOLERANCE)
            break;
        found = found < 0 || near.view < found ? near.view : found;
    }
    return found;
}

/* A turn adds to the angle. A mirror negates it and reverses the detector, which an off-centre
 * parallel detector can undo by looking from the other side. */
static double turned_angle(const tq_geometry *geometry, int g, double angle, bool *reversed) {
    bool mirror = g >= 4, from_behind = mirror && !tq_is_centred(geometry);
    *reversed = mirror && !from_behind;
    return (mirror ? -angle : angle) + 90 * (g % 4) + (from_behind ? 180 : 0);
}

static void find_leads(const matcher *m, tq_symmetry *s) {
    const double *angle = m->g->angle;
    int64_t last = s->views - 1;
    for (int32_t v = 0; v <= last; v++) {
        int32_t twin = view_at(m, angle[v]);
        int32_t lead = twin >= 0 && twin < v ? s->view[twin].lead.view : v;
        s->view[v].lead = (tq_view_link){lead, is_opposite(angle[v], angle[lead])};
        s->view[v].share = 1;
        s->merges |= lead != v;
    }
    if (last > 0 && s->view[last].lead.view == 0)
        s->view[0].share = s->view[last].share = 0.5;
    for (int64_t v = 0; v <= last; v++)
        s->view[v].so_far = s->view[s->view[v].lead.view].members += s->view[v].share;
}

static bool find_images(const matcher *m, tq_symmetry *s, int g) {
    if (g >= 4 && m->g->beam != TQ_PARALLEL && !tq_is_centred(m->g))
        return false;
    for (int64_t v = 0; v < s->views; v++) {
        tq_view_class *view = &s->view[v];
        if (view->lead.view != v)
            continue;
        bool reversed;
        double target = turned_angle(m->g, g, m->g->angle[v], &reversed);
        int32_t found = view_at(m, target);
        int32_t lead = found < 0 ? -1 : s->view[found].lead.view;
        if (lead < 0 || s->view[lead].members != view->members)
            return false;
        view->image[g] = (tq_view_link){lead, reversed != is_opposite(target, m->g->angle[lead])};
    }
    return true;
}

/* Matches within a tolerance need not compose exactly; only those that do are a group's action. */
static bool acts(const tq_symmetry *s, unsigned group) {
    for (int64_t v = 0; v < s->views; v++)
        for (int k = 0; k < TQ_ELEMENTS * TQ_ELEMENTS && s->view[v].lead.view == v; k++) {
            int g = k / TQ_ELEMENTS, h = k % TQ_ELEMENTS;
            const tq_view_link *image = s->view[v].image;
            if (tq_group_has(group, g) && tq_group_has(group, h) &&
                s->view[image[h].view].image[g].view != image[tq_group_compose(g, h)].view)
                return false;
        }
    return true;
}

tq_status tq_symmetry_find(tq_call *call, const tq_geometry *g, unsigned allowed, tq_symmetry *s) {
    *s = (tq_symmetry){.group = TQ_TRIVIAL_GROUP, .views = g->views, .detectors = g->detectors};
    matcher m = {g, g->beam == TQ_PARALLEL && tq_is_centred(g) ? 180 : 360, NULL};
    m.sorted = tq_alloc(call, g->views, sizeof *m.sorted);
    s->view = tq_alloc(call, g->views, sizeof *s->view);
    if (m.sorted && s->view) {
        for (int32_t v = 0; v < g->views; v++) {
            m.sorted[v] = (keyed_view){key_of(&m, g->angle[v]), v};
            s->view[v].image[0].view = v;
        }
        qsort(m.sorted, (size_t)g->views, sizeof *m.sorted, by_key);
        find_leads(&m, s);
        unsigned found = TQ_TRIVIAL_GROUP;
        for (int e = 1; e < TQ_ELEMENTS; e++)
            found |= (unsigned)(tq_group_has(allowed, e) && find_images(&m, s, e)) << e;
        if (tq_is_group(found) && acts(s, found))
            s->group = found;
    }
    tq_free(call, m.sorted);
    return call->status;
}

void tq_symmetry_free(tq_call *call, tq_symmetry *symmetry) {
    tq_free(call, symmetry->view);
    symmetry->view = NULL;
}

/* Each lead moves to the mean of what its orbit says its angle is; the others follow their lead. */
tq_status tq_snap_to_symmetry(tq_call *call, tq_geometry *geometry) {
    tq_symmetry s;
    double *angle = geometry->angle;
    tq_symmetry_find(call, geometry, TQ_FULL_GROUP, &s);
    double *shift = tq_alloc(call, geometry->views, sizeof *shift);
    for (int64_t v = 0; shift && v < s.views; v++) {
        int64_t lead = s.view[v].lead.view;
        if (lead != v)
            shift[v] = shift[lead] + remainder(angle[lead] - angle[v], 180);
        for (int g = 0; lead == v && g < TQ_ELEMENTS; g++) {
            bool reversed;
            double target = turned_angle(geometry, g, angle[v], &reversed);
            double miss = remainder(angle[s.view[v].image[g].view] - target, 180);
            if (tq_group_has(s.group, g))
                shift[v] += (g >= 4 ? -miss : miss) / tq_group_order(s.group);
        }
    }
    for (int64_t v = 0; shift && v < s.views; v++)
        angle[v] += fabs(shift[v]) > 1e-12 ? shift[v] : 0;
    tq_free(call, shift);
    tq_symmetry_free(call, &s);
    return call->status;
}

void tq_suggest_symmetry(tq_call *call, const tq_geometry *g, unsigned group) {
    int64_t views = g->views;
    double step = views > 1 ? (g->angle[views - 1] - g->angle[0]) / (double)(views - 1) : 0;
    double per_turn = round(360 / fabs(step)), arc = g->beam == TQ_PARALLEL ? 180 : 360;
    if (group == TQ_FULL_GROUP || views < 8 || fabs(step) * ((double)views + 0.5) < arc ||
        fabs(g->angle[views / 2] - g->angle[0] - step * floor((double)views / 2)) > 0.01)
        return;
    char changes[256] = "";
    int used = 0;
    double better = 4 * ceil(per_turn / 4), added = (better - per_turn) / per_turn * (double)views;
    if (better != per_turn)
        used += snprintf(changes, sizeof changes, ", %.0f views instead of %" PRId64,
                         (double)views + round(added), views);
    if (fabs(remainder(g->angle[0], 180 / better)) > TQ_ANGLE_TOLERANCE)
        used += snprintf(changes + used, sizeof changes - (size_t)used, ", a first view at 0");
    if (!tq_is_centred(g))
        used += snprintf(changes + used, sizeof changes - (size_t)used, ", a centred detector");
    if (used > 0)
        tq_note(call, "symmetry found: %s; with%s it would be D4, and factoring %.0f times cheaper",
                tq_group_name(group), changes + 1,
                tq_group_gain(TQ_FULL_GROUP) / tq_group_gain(group));
}

static int64_t follow(const tq_symmetry *s, tq_view_link link, int64_t bin) {
    return link.view * s->detectors + (link.reversed ? s->detectors - 1 - bin : bin);
}

int64_t tq_ray_image(const tq_symmetry *s, int g, int64_t ray) {
    return follow(s, s->view[ray / s->detectors].image[g], ray % s->detectors);
}

unsigned tq_ray_stabiliser(const tq_symmetry *s, int64_t ray) {
    int64_t view = ray / s->detectors, bin = ray % s->detectors;
    unsigned stabiliser = 0;
    for (int g = 0; g < TQ_ELEMENTS && s->view[view].lead.view == view; g++) {
        int64_t image =
            tq_group_has(s->group, g) ? follow(s, s->view[view].image[g], bin) : INT64_MAX;
        if (image < ray)
            return 0;
        stabiliser |= (unsigned)(image == ray) << g;
    }
    return stabiliser;
}

/* Welford's running mean and scatter, one view at a time. */
double tq_merge_views(const tq_symmetry *s, double *sinogram) {
    double scatter = 0;
    for (int64_t v = 0; s->merges && v < s->views; v++) {
        const tq_view_class *view = &s->view[v];
        double pull = view->share / view->so_far;
        for (int64_t bin = 0; view->lead.view != v && bin < s->detectors; bin++) {
            double *mean = &sinogram[follow(s, view->lead, bin)];
            double difference = sinogram[v * s->detectors + bin] - *mean;
            *mean += pull * difference;
            scatter += view->share * (1 - pull) * difference * difference;
        }
    }
    for (int64_t v = 0; s->merges && v < s->views; v++) {
        double weight = sqrt(s->view[v].members); /* 0 for the views that are led */
        for (int64_t bin = 0; bin < s->detectors; bin++)
            sinogram[v * s->detectors + bin] *= weight;
    }
    return scatter;
}

/* A view that leads comes before those that it leads, and so is scaled last. */
void tq_spread_views(const tq_symmetry *s, double *sinogram) {
    for (int64_t v = s->views - 1; s->merges && v >= 0; v--) {
        const tq_view_class *view = &s->view[v];
        double weight = view->share / sqrt(s->view[view->lead.view].members);
        for (int64_t bin = 0; bin < s->detectors; bin++)
            sinogram[v * s->detectors + bin] = weight * sinogram[follow(s, view->lead, bin)];
    }
}
