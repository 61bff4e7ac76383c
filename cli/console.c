/* Progress and notes on stderr, reports on stdout, and Ctrl-C. */
#include "cli.h"

#include <jansson.h>
#include <math.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

static volatile sig_atomic_t caught;

static struct {
    const char *stage;
    double began, first; /* the time and the fraction at which the stage did */
    double shown, fraction;
    bool on_screen;
} meter;

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return (double)t.tv_sec + 1e-9 * (double)t.tv_nsec;
}

void console_print_duration(FILE *out, double seconds) {
    if (seconds < 100)
        fprintf(out, "%.*g s", seconds < 10 ? 2 : 3, seconds);
    else if (seconds < 6000)
        fprintf(out, "%.0f min", seconds / 60);
    else
        fprintf(out, "%.1f h", seconds / 3600);
}

void console_clear(void) {
    if (meter.on_screen)
        fputs("\r\033[K", stderr);
    meter.on_screen = false;
}

/* At the stage's own pace. Its first steps say little of that, and give 0. */
static double seconds_left(double fraction) {
    double elapsed = now() - meter.began, done = fraction - meter.first;
    bool is_under_way = done >= 0.03 || (done > 0 && elapsed > 30);
    return is_under_way ? ceil(elapsed * (1 - fraction) / done) : 0;
}

/* A terminal gets one line that changes; a log gets a line now and then. */
static int on_progress(void *user, const char *stage, double fraction) {
    const settings *s = user;
    bool terminal = isatty(STDERR_FILENO);
    if (stage != meter.stage || fraction < meter.fraction) {
        meter.began = now();
        meter.shown = meter.stage ? meter.shown : meter.began;
        meter.first = fraction;
    }
    meter.stage = stage;
    meter.fraction = fraction;
    double elapsed = now() - meter.began;
    if (s->quiet || now() - meter.shown < (terminal ? 0.25 : fmin(60, fmax(2, elapsed / 2))))
        return caught;
    meter.shown = now();
    console_clear();
    fprintf(stderr, "%s: ", stage);
    fraction = fmin(fraction, 0.99); /* the last work is not counted */
    double left = seconds_left(fraction);
    if (fraction > 0)
        fprintf(stderr, "%.0f%%, %s", floor(100 * fraction), left > 0 ? "about " : "");
    console_print_duration(stderr, left > 0 ? left : ceil(elapsed));
    fprintf(stderr, "%s%s", left > 0 ? " left" : " so far", terminal ? "" : "\n");
    meter.on_screen = terminal;
    return caught;
}

static void on_note(void *user, const char *text) {
    const settings *s = user;
    console_clear();
    if (!s->quiet)
        fprintf(stderr, "note: %s\n", text);
}

static void on_signal(int number) {
    caught = number;
}

/* The first signal ends the job cleanly; a second one ends the process. */
void console_attach(settings *s) {
    struct sigaction action = {.sa_handler = on_signal, .sa_flags = SA_RESETHAND | SA_RESTART};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    signal(SIGXFSZ, SIG_IGN); /* a file size limit then reads as a full disk */
    s->context.progress = on_progress;
    s->context.note = on_note;
    s->context.user = s;
}

/* ---- Reports for people -------------------------------------------------------------------- */

static void print_number(const char *key, double value) {
    static const char *const units[] = {"bytes", "kB", "MB", "GB", "TB", "PB"};
    int unit = 0;
    if (strstr(key, "seconds")) {
        console_print_duration(stdout, value);
    } else if (strstr(key, "memory")) {
        printf("%.0fM", value / 0x1p20);
    } else if (strstr(key, "bytes")) {
        for (; value >= 1000 && unit < 5; unit++)
            value /= 1000;
        printf("%.3g %s", value, units[unit]);
    } else {
        printf(strstr(key, "flops")                          ? "%.3g"
               : value == floor(value) && fabs(value) < 1e15 ? "%.0f"
                                                             : "%.6g",
               value);
        fputs(strstr(key, "snr") ? " dB" : "", stdout);
    }
}

static void print_value(const char *key, json_t *value);

static void print_list(const char *key, json_t *list) {
    size_t count = json_array_size(list), k;
    double low = INFINITY, high = -INFINITY;
    json_t *item;
    bool summarised = count > 4 && !json_is_object(json_array_get(list, 0)) &&
                      !json_is_string(json_array_get(list, 0));
    json_array_foreach(list, k, item) {
        low = json_is_number(item) ? fmin(low, json_number_value(item)) : low;
        high = json_is_number(item) ? fmax(high, json_number_value(item)) : high;
        if (summarised)
            continue;
        fputs(json_is_object(item)   ? "\n  "
              : k == 0               ? ""
              : strcmp(key, "shape") ? ", "
                                     : " x ",
              stdout);
        print_value(key, item);
    }
    if (summarised)
        printf("%zu values from %.6g to %.6g", count, low, high);
}

static void print_value(const char *key, json_t *value) {
    const char *name, *separator = "";
    json_t *member;
    if (json_is_number(value))
        print_number(key, json_number_value(value));
    else if (json_is_array(value))
        print_list(key, value);
    else if (!json_is_object(value))
        fputs(json_is_string(value) ? json_string_value(value)
              : json_is_null(value) ? "not finite"
              : json_is_true(value) ? "yes"
                                    : "no",
              stdout);
    json_object_foreach(value, name, member) {
        if (json_is_null(member))
            continue;
        printf("%s%s ", separator, name);
        print_value(name, member);
        separator = ", ";
    }
}

/* Their texts were notes. */
static void print_findings(json_t *findings) {
    json_t *finding;
    size_t k;
    fputs(json_array_size(findings) ? "findings: " : "findings: none", stdout);
    json_array_foreach(findings, k, finding) {
        printf("%s%s (%s)", k ? ", " : "", json_string_value(json_object_get(finding, "kind")),
               json_string_value(json_object_get(finding, "action")));
    }
    putchar('\n');
}

/* Notes have been shown already, and the runtime's counters are for --json. */
void console_report(const char *json) {
    static const char hidden[] =
        " notes cache_hits cache_misses bytes_read bytes_written stall_seconds io flops ";
    json_t *report = json_loads(json, 0, NULL), *value;
    const char *key;
    json_object_foreach(report, key, value) {
        char word[64];
        snprintf(word, sizeof word, " %s ", key);
        if (strstr(hidden, word))
            continue;
        if (strcmp(key, "findings") == 0) {
            print_findings(value);
            continue;
        }
        printf("%s: ", key);
        print_value(key, value);
        putchar('\n');
    }
    json_decref(report);
}

/* A message that is not UTF-8 holds a name in Latin-1. */
void console_failure_as_json(const char *message) {
    char recoded[4096], *to = recoded;
    for (const unsigned char *at = (const unsigned char *)message;
         *at && to + 3 < recoded + sizeof recoded; at++) {
        if (*at & 0x80)
            *to++ = (char)(0xc0 | *at >> 6);
        *to++ = (char)(*at & 0x80 ? 0x80 | (*at & 0x3f) : *at);
    }
    *to = '\0';
    json_t *text = json_string(message);
    json_t *report = json_pack("{s:o}", "error", text ? text : json_string(recoded));
    json_dumpf(report, stdout, 0);
    putchar('\n');
    json_decref(report);
}
