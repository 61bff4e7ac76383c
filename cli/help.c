/* A command's help, with its options under headings. */
#include "cli.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* In the order in which they are printed. An option that none names goes under the first. */
static const struct {
    const char *heading, *names;
} topics[] = {{"Everyday options", ""},
              {"Reading the scan",
               " values raw flats darks angles keys axes arc views columns skip-views unit water "},
              {"Corrections", " tilt align no-align save-shifts paganin energy distance "
                              "pixel-pitch hardening as-is strict "},
              {"Least squares and factors",
               " lambda penalty precision form symmetry tile refine exact-rays cache cache-limit "},
              {"Other methods",
               " filter iterations tolerance start nonnegative allow-negative separate-slices "
               "subsets relax prior beta delta descent log reference "},
              {"The machine", " memory threads scratch device device-memory io eviction trace "},
              {"Messages", " json quiet verbose "}};

enum { TOPICS = sizeof topics / sizeof *topics, INDENT = 26, WIDTH = 100 };

static int topic_of(const option *o) {
    char word[64];
    snprintf(word, sizeof word, " %s ", o->name);
    for (int k = 1; k < TOPICS; k++)
        if (strstr(topics[k].names, word))
            return k;
    return 0;
}

static void print_wrapped(const char *text) {
    while (strlen(text) > WIDTH - INDENT) {
        int length = WIDTH - INDENT;
        while (text[length] != ' ')
            length--;
        printf("%.*s\n%*s", length, text, INDENT, "");
        text += length + 1;
    }
    puts(text);
}

static void print_option(const option *o) {
    int width =
        printf("  %s--%s %s", strcmp(o->name, "output") ? "" : "-o, ", o->name, value_name(o));
    printf("%s%*s", width < INDENT ? "" : "\n", width < INDENT ? INDENT - width : INDENT, "");
    print_wrapped(o->help);
    for (tq_method method = 0; o->parse == parse_method && tq_method_name(method); method++)
        printf("%*s%-10s%s\n", INDENT + 2, "", tq_method_name(method), tq_method_summary(method));
}

int print_help(const command *c, const option *const *options, int count) {
    printf("Usage: tomoqr %s %s\n\n%s\n\nExample:\n  tomoqr %s %s\n", c->name, c->usage, c->summary,
           c->name, c->example);
    for (int topic = 0; topic < TOPICS; topic++)
        for (int k = 0, printed = 0; k < count; k++) {
            if (topic_of(options[k]) != topic)
                continue;
            if (printed++ == 0)
                printf("\n%s:\n", topics[topic].heading);
            print_option(options[k]);
        }
    return EXIT_SUCCESS;
}
