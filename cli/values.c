/* Reads the values of options. */
#include "cli.h"

#include <errno.h>
#include <limits.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void *field(const option *o, settings *s) {
    return (char *)s + o->offset;
}

const char *value_name(const option *o) {
    static char methods[256];
    if (o->parse != parse_method)
        return o->value ? o->value : "";
    size_t used = 0;
    for (tq_method method = 0; tq_method_name(method); method++)
        used += (size_t)snprintf(methods + used, sizeof methods - used, "%s%s", used ? "|" : "",
                                 tq_method_name(method));
    return methods;
}

const char *parse_flag(const option *o, const char *text, settings *s) {
    (void)text;
    *(int *)field(o, s) = 1;
    return NULL;
}

const char *parse_text(const option *o, const char *text, settings *s) {
    *(const char **)field(o, s) = text;
    return *text ? NULL : "a name";
}

const char *parse_choice(const option *o, const char *text, settings *s) {
    int index = o->first;
    for (const char *word = o->value; *word; index++) {
        size_t length = strcspn(word, "|");
        if (strlen(text) == length && strncasecmp(text, word, length) == 0) {
            *(int *)field(o, s) = index;
            return NULL;
        }
        word += length + (word[length] == '|');
    }
    return o->value;
}

/* Returns how many whole numbers there are between commas, or 0 if it is anything else. */
static int read_integers(const char *text, int most, int64_t *values) {
    for (int count = 0; count < most;) {
        char *end;
        errno = 0;
        values[count++] = strtoll(text, &end, 10);
        if (end == text || errno || values[count - 1] < 0 || (*end && *end != ','))
            return 0;
        if (!*end)
            return count;
        text = end + 1;
    }
    return 0;
}

const char *parse_whole(const option *o, const char *text, settings *s) {
    return read_integers(text, 1, field(o, s)) ? NULL : "a whole number, 0 or more";
}

const char *parse_count(const option *o, const char *text, settings *s) {
    int64_t *count = field(o, s);
    return read_integers(text, 1, count) && *count > 0 ? NULL : "a whole number, 1 or more";
}

const char *parse_device(const option *o, const char *text, settings *s) {
    int64_t index = 0;
    bool numbered = strncasecmp(text, "cuda:", 5) == 0;
    if (numbered && !(read_integers(text + 5, 1, &index) && index <= INT_MAX))
        return o->value;
    s->context.device_choice = numbered ? TQ_GIVEN : TQ_DEFAULT;
    s->context.device_index = (int)index;
    return parse_choice(o, numbered ? "cuda" : text, s);
}

const char *parse_threads(const option *o, const char *text, settings *s) {
    int64_t count;
    if (!read_integers(text, 1, &count) || count < 1 || count > INT_MAX)
        return "a whole number, 1 or more";
    *(int *)field(o, s) = (int)count;
    return NULL;
}

static bool read_real(const char *text, double *value) {
    char *end;
    *value = strtod(text, &end);
    return end > text && !*end && isfinite(*value);
}

const char *parse_positive(const option *o, const char *text, settings *s) {
    double *value = field(o, s);
    return read_real(text, value) && *value > 0 ? NULL : "a number above 0";
}

const char *parse_signed(const option *o, const char *text, settings *s) {
    return read_real(text, field(o, s)) ? NULL : "a number";
}

const char *parse_nonzero(const option *o, const char *text, settings *s) {
    double *value = field(o, s);
    return read_real(text, value) && *value != 0 ? NULL : "a number other than 0";
}

const char *parse_chosen_real(const option *o, const char *text, settings *s) {
    bool automatic = strcasecmp(text, "auto") == 0;
    *(tq_choice *)((char *)s + o->first) = automatic ? TQ_FROM_DATA : TQ_GIVEN;
    return automatic || read_real(text, field(o, s)) ? NULL : "a number or 'auto'";
}

const char *parse_bytes(const option *o, const char *text, settings *s) {
    static const char units[] = "KMGT";
    char *end;
    double bytes = strtod(text, &end);
    end += *end == ' ';
    const char *unit = *end ? strchr(units, *end & ~0x20) : NULL;
    if (unit && *unit) {
        bytes *= pow(1024, (double)(unit - units + 1));
        end += 1 + (end[1] == 'i' || end[1] == 'I');
    }
    end += *end == 'B' || *end == 'b';
    if (*end || !(bytes >= 1 && bytes < 0x1p58))
        return "a size such as 512M or 2G";
    *(int64_t *)field(o, s) = (int64_t)bytes;
    return NULL;
}

const char *parse_margins(const option *o, const char *text, settings *s) {
    int64_t *margin = field(o, s);
    int count = read_integers(text, 4, margin);
    for (int k = 1; count == 1 && k < 4; k++)
        margin[k] = margin[0];
    return count == 1 || count == 4 ? NULL : "one margin, or four: top,bottom,left,right";
}

const char *parse_region(const option *o, const char *text, settings *s) {
    int64_t *box = field(o, s);
    return read_integers(text, 4, box) == 4 && box[2] && box[3] ? NULL : "row,column,height,width";
}

/* The library's zero is its default, and its negative is none. */
const char *parse_limit(const option *o, const char *text, settings *s) {
    *(int64_t *)field(o, s) = -1;
    return strcmp(text, "0") == 0 ? NULL : parse_bytes(o, text, s);
}

/* As in Python: 10:20, ::4, -100: or just 7. */
static const char *read_range(const char *text, tq_range *range) {
    int64_t part[3] = {0};
    int count = 0;
    for (char *end = NULL; !end || *end; text = end + 1) {
        if (count == 3)
            return "first:end:step";
        part[count] = strtoll(text, &end, 10);
        bool zero_end_or_step = part[count] == 0 && count > 0 && end > text;
        if (part[count] < (count == 2 ? 0 : INT32_MIN) || part[count] > INT32_MAX ||
            zero_end_or_step || (*end && *end != ':'))
            return "a range such as 10:20, -5: or ::4 that is not empty, and runs forwards";
        count++;
    }
    *range = (tq_range){part[0], count == 1 ? part[0] + 1 : part[1], part[2]};
    return NULL;
}

const char *parse_range(const option *o, const char *text, settings *s) {
    return read_range(text, field(o, s));
}

const char *parse_image_part(const option *o, const char *text, settings *s) {
    tq_range *region = field(o, s);
    char columns[64];
    size_t length = strcspn(text, ",");
    snprintf(columns, sizeof columns, "%.*s", (int)length, text);
    bool valid = text[length] && !read_range(columns, &region[0]) &&
                 !read_range(text + length + 1, &region[1]) && !region[0].step && !region[1].step;
    return valid ? NULL : "columns and rows, such as 100:300,0:256";
}

const char *parse_factor_method(const option *o, const char *text, settings *s) {
    return parse_method(o, text, s) ? o->value : NULL;
}

const char *parse_method(const option *o, const char *text, settings *s) {
    for (tq_method method = 0; tq_method_name(method); method++)
        if (strcasecmp(text, tq_method_name(method)) == 0) {
            *(tq_method *)field(o, s) = method;
            return NULL;
        }
    return value_name(o);
}

const char *parse_bits(const option *o, const char *text, settings *s) {
    int64_t *bits = field(o, s);
    return read_integers(text, 1, bits) && (*bits == 8 || *bits == 16) ? NULL : "8 or 16";
}

/* Returns how many numbers there are between colons, or 0 if it is anything else. */
static int read_reals(const char *text, int most, double *values) {
    for (int count = 0; count < most;) {
        char *end;
        values[count++] = strtod(text, &end);
        if (end == text || !isfinite(values[count - 1]) || (*end && *end != ':'))
            return 0;
        if (!*end)
            return count;
        text = end + 1;
    }
    return 0;
}

const char *parse_window(const option *o, const char *text, settings *s) {
    double *range = field(o, s);
    return read_reals(text, 2, range) == 2 && range[0] < range[1] ? NULL : "low:high, rising";
}

const char *parse_sweep(const option *o, const char *text, settings *s) {
    double *range = field(o, s);
    int count = read_reals(text, 3, range);
    return count >= 2 && range[0] < range[1] && (count == 2 || range[2] > 0)
               ? NULL
               : "first:end:step, rising";
}
