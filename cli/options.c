/* Turns a command's option tables into popt's, and the command line into settings. */
#include "cli.h"

#include <popt.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_OPTIONS = 96, HELP = MOST_OPTIONS + 1, PROCEED = -1, WRONG_USAGE = 2 };

typedef struct table {
    int count;
    const option *option[MOST_OPTIONS];
    char *value[MOST_OPTIONS]; /* owned here; the settings point into them */
    struct poptOption popt[MOST_OPTIONS + 2];
} table;

static void add_group(table *t, const option *group) {
    for (const option *o = group; o->name; o++, t->count++) {
        t->option[t->count] = o;
        t->popt[t->count] =
            (struct poptOption){.longName = o->name,
                                .shortName = strcmp(o->name, "output") ? '\0' : 'o',
                                .argInfo = o->value ? POPT_ARG_STRING : POPT_ARG_NONE,
                                .val = t->count + 1};
    }
}

__attribute__((format(printf, 2, 3))) static int refuse(const session *s, const char *format, ...) {
    char cause[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(cause, sizeof cause, format, arguments);
    va_end(arguments);
    const command *c = s->command;
    fprintf(stderr, "tomoqr: %s\nUsage: tomoqr %s %s\nSee `tomoqr %s --help`.\n", cause, c->name,
            c->usage, c->name);
    if (s->settings.json)
        console_failure_as_json(cause);
    return WRONG_USAGE;
}

static int read_options(session *s, table *t, poptContext popt) {
    int code;
    while ((code = poptGetNextOpt(popt)) > 0) {
        if (code == HELP)
            return print_help(s->command, t->option, t->count);
        const option *o = t->option[code - 1];
        free(t->value[code - 1]);
        const char *text = t->value[code - 1] = o->value ? poptGetOptArg(popt) : NULL;
        const char *expected = o->parse(o, text, &s->settings);
        if (expected)
            return refuse(s, "--%s expects %s, not '%s'", o->name, expected, text);
    }
    if (code < -1)
        return refuse(s, "%s: %s", poptBadOption(popt, POPT_BADOPTION_NOALIAS), poptStrerror(code));
    return PROCEED;
}

static int read_arguments(session *s, poptContext popt) {
    int count = 0;
    for (const char *argument; (argument = poptGetArg(popt)) != NULL; count++) {
        if (count == s->command->most_arguments)
            return refuse(s, "unexpected argument '%s'", argument);
        s->settings.argument[count] = argument;
    }
    if (count < s->command->least_arguments)
        return refuse(s, "an argument is missing");
    if (s->command->needs_output && !s->settings.output)
        return refuse(s, "-o is missing");
    return PROCEED;
}

/* An error may come before that option is read. */
bool asks_for_json(int argc, const char **argv) {
    for (int k = 1; k < argc && strcmp(argv[k], "--") != 0; k++)
        if (strcmp(argv[k], "--json") == 0)
            return true;
    return false;
}

int with_options(session *s, int argc, const char **argv, int (*proceed)(session *s)) {
    table t = {0};
    s->settings.json = asks_for_json(argc, argv);
    if (s->command->needs_output)
        add_group(&t, output_options);
    for (const option *const *group = s->command->groups; *group; group++)
        add_group(&t, *group);
    add_group(&t, common_options);
    t.popt[t.count] = (struct poptOption){.longName = "help", .shortName = 'h', .val = HELP};

    poptContext popt = poptGetContext(NULL, argc, argv, t.popt, POPT_CONTEXT_NO_EXEC);
    int code = popt ? read_options(s, &t, popt) : EXIT_FAILURE;
    code = code == PROCEED ? read_arguments(s, popt) : code;
    code = code == PROCEED ? proceed(s) : code;
    for (int k = 0; k < t.count; k++)
        free(t.value[k]);
    poptFreeContext(popt);
    return code;
}
