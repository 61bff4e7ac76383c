#include "cli.h"

#include <jansson.h>
#include <string.h>

enum { MOST_MESSAGES = 6, LONGEST_NOTE = 1536, MOST_HELD = 32 };

static struct {
    int shown, hidden, held;
    char note[MOST_HELD][LONGEST_NOTE];
} messages;

static void show(FILE *out, const char *kind, const char *text) {
    if (messages.shown++ < MOST_MESSAGES)
        fprintf(out, "%-11s%s\n", kind, text);
    else
        messages.hidden++;
}

static void warn(void *user, const char *text) {
    const settings *s = user;
    console_clear();
    if (!s->quiet)
        show(stderr, "Warning", text);
}

static void hold(void *user, const char *note) {
    (void)user;
    if (messages.held < MOST_HELD)
        snprintf(messages.note[messages.held++], LONGEST_NOTE, "%s", note);
}

void summary_attach(settings *s) {
    s->context.note = hold;
    s->context.warning = warn;
}

/* After a failure, they may explain it. */
void summary_release(void) {
    for (int k = 0; k < messages.held; k++)
        fprintf(stderr, "note: %s\n", messages.note[k]);
}

static const char *text_at(const json_t *object, const char *key) {
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "";
}

static double number_at(const json_t *object, const char *key) {
    return json_number_value(json_object_get(object, key));
}

static void print_scan(const char *scan, const json_t *report) {
    const json_t *g = json_object_get(report, "geometry");
    if (g)
        printf("%-11s%s: %s beam, %.0f views of %.0f detectors\n", "Read", scan, text_at(g, "beam"),
               number_at(g, "count"), number_at(g, "detectors"));
    else
        printf("%-11s%s, for a matrix of %.0f x %.0f\n", "Read", scan, number_at(report, "rows"),
               number_at(report, "columns"));
    if (json_object_get(report, "center_confidence"))
        printf("%-11sthe centre at %.2f, with a confidence of %.2f\n", "Found",
               number_at(report, "center"), number_at(report, "center_confidence"));
}

static void print_corrections(const json_t *findings) {
    json_t *finding;
    size_t k;
    int count = 0;
    json_array_foreach(findings, k, finding) {
        if (strcmp(text_at(finding, "action"), "corrected") == 0)
            printf("%s%s", count++ ? ", " : "Corrected  ", text_at(finding, "kind"));
    }
    fputs(count ? " (--verbose says how)\n" : "", stdout);
}

/* Other lines say the same, or it mattered only while the job ran. */
static bool is_redundant(const char *note, const json_t *findings) {
    static const char *const starts[] = {"found the centre", "--method auto chose",
                                         "this factor takes", "waiting for"};
    json_t *finding;
    size_t k;
    json_array_foreach(findings, k, finding) {
        if (strcmp(text_at(finding, "text"), note) == 0)
            return true;
    }
    for (k = 0; k < sizeof starts / sizeof *starts; k++)
        if (strncmp(note, starts[k], strlen(starts[k])) == 0)
            return true;
    return false;
}

static void print_result(const json_t *report) {
    json_t *length;
    size_t k;
    printf("%-11s%s", "Method",
           *text_at(report, "method") ? text_at(report, "method") : "the factor's");
    if (number_at(report, "lambda") > 0)
        printf(", lambda %.2g", number_at(report, "lambda"));
    if (number_at(report, "smooth") > 0)
        printf(": a point is %.2f pixels wide (--smooth)", number_at(report, "smooth"));
    printf("%s\n%-11s%s: ",
           json_is_true(json_object_get(report, "reused")) ? ", with a factor from the cache" : "",
           "Wrote", text_at(report, "output"));
    json_array_foreach(json_object_get(report, "shape"), k, length) {
        printf("%s%.0f", k ? " x " : "", json_number_value(length));
    }
    const json_t *voxel = json_object_get(report, "voxel_size");
    if (voxel)
        printf(", voxels of %.4g x %.4g x %.4g %s", number_at(voxel, "z"), number_at(voxel, "y"),
               number_at(voxel, "x"), text_at(voxel, "unit"));
    fputs(", in ", stdout);
    console_print_duration(stdout, number_at(report, "seconds"));
    putchar('\n');
}

static void print_quality(const json_t *quality) {
    if (!quality)
        return;
    printf("%-11sdetail down to %.2g pixels", "Quality", number_at(quality, "resolution"));
    if (number_at(quality, "noise") > 0)
        printf(", and noise of %.2g", number_at(quality, "noise"));
    puts(json_is_true(json_object_get(quality, "limited_by_views"))
             ? "; too few views limit these figures"
             : "");
}

void summary_print(const char *scan, const char *json) {
    json_t *report = json_loads(json, 0, NULL), *findings = json_object_get(report, "findings");
    print_scan(scan, report);
    print_corrections(findings);
    for (int k = 0; k < messages.held; k++)
        if (!is_redundant(messages.note[k], findings))
            show(stdout, "Note", messages.note[k]);
    if (messages.hidden)
        printf("%-11s%d more; --verbose shows all\n", "Notes", messages.hidden);
    print_result(report);
    print_quality(json_object_get(report, "quality"));
    json_decref(report);
}
