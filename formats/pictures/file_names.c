#include "formats/pictures/file_names.h"

#include <ctype.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

static bool is_digit(char c) {
    return isdigit((unsigned char)c);
}

static bool is_letter(char c) {
    return isalpha((unsigned char)c);
}

static bool has_word(const char *name, const char *word) {
    for (const char *at = name; (at = strcasestr(at, word)) != NULL; at++)
        if ((at == name || !is_letter(at[-1])) && !is_letter(at[strlen(word)]))
            return true;
    return false;
}

tq_picture_role tq_role_by_long_words(const char *name) {
    static const char *const flats[] = {"flat", "white", "openbeam", "open_beam"};
    if (strcasestr(name, "dark"))
        return TQ_DARK_FIELDS;
    for (int k = 0; k < TQ_COUNT(flats); k++)
        if (strcasestr(name, flats[k]))
            return TQ_FLAT_FIELDS;
    return TQ_PICTURES;
}

tq_picture_role tq_role_by_name(const char *name) {
    static const struct {
        const char *word;
        tq_picture_role role;
    } signs[] = {{"dc", TQ_DARK_FIELDS},  {"df", TQ_DARK_FIELDS},    {"di", TQ_DARK_FIELDS},
                 {"ob", TQ_FLAT_FIELDS},  {"ff", TQ_FLAT_FIELDS},    {"io", TQ_FLAT_FIELDS},
                 {"ref", TQ_FLAT_FIELDS}, {"bright", TQ_FLAT_FIELDS}};
    tq_picture_role role = tq_role_by_long_words(name);
    for (int k = 0; role == TQ_PICTURES && k < TQ_COUNT(signs); k++)
        role = has_word(name, signs[k].word) ? signs[k].role : role;
    return role;
}

int tq_compare_names(const char *a, const char *b) {
    while (*a && (*a == *b || (is_digit(*a) && is_digit(*b)))) {
        char *end_a = (char *)a + 1, *end_b = (char *)b + 1;
        double difference =
            is_digit(*a) ? (double)strtoull(a, &end_a, 10) - (double)strtoull(b, &end_b, 10) : 0;
        if (difference != 0)
            return difference > 0 ? 1 : -1;
        a = end_a;
        b = end_b;
    }
    return (unsigned char)*a - (unsigned char)*b;
}

static bool follows(const char *name, const char *at, const char *word) {
    size_t length = strlen(word);
    at -= at > name && strchr("_=", at[-1]);
    return (size_t)(at - name) >= length && strncasecmp(at - length, word, length) == 0;
}

static bool announces_angle(const char *name, const char *at) {
    return follows(name, at, "angle") || follows(name, at, "theta");
}

/* A minus sign counts where it is unlikely to be a hyphen. */
static bool starts_number(const char *name, const char *at) {
    bool is_minus =
        *at == '-' && (at == name || strchr("_ =-", at[-1]) || announces_angle(name, at));
    return is_digit(*at) || ((is_minus || *at == '+') && is_digit(at[1]));
}

/* Reads the number at `*at` whatever the locale, and moves past it. */
static double take_number(const char **at) {
    double sign = **at == '-' ? -1 : 1, digits = 0, scale = 1;
    const char *c = *at + !is_digit(**at);
    for (; is_digit(*c); c++)
        digits = 10 * digits + (*c - '0');
    if (*c && strchr(".,p", *c) && is_digit(c[1]))
        for (c++; is_digit(*c); c++) {
            digits = 10 * digits + (*c - '0');
            scale *= 10;
        }
    *at = c;
    return sign * digits / scale;
}

tq_label tq_name_pattern(const char *name) {
    tq_label pattern = {""};
    const char *dot = strrchr(name, '.'),
               *end = dot && is_letter(dot[1]) ? dot : name + strlen(name);
    size_t used = 0;
    for (const char *at = name; at < end && used + 1 < sizeof pattern.text; used++) {
        if (!starts_number(name, at)) {
            pattern.text[used] = *at++;
            continue;
        }
        take_number(&at);
        pattern.text[used] = '#';
    }
    return pattern;
}

int64_t tq_last_number(const char *name) {
    const char *end = name + strlen(name);
    while (end > name && !is_digit(end[-1]))
        end--;
    while (end > name && is_digit(end[-1]))
        end--;
    return strtoll(end, NULL, 10);
}

double tq_angle_in_name(const char *name) {
    for (const char *at = name; *at;) {
        if (!starts_number(name, at)) {
            at++;
            continue;
        }
        bool announced = announces_angle(name, at);
        double number = take_number(&at);
        const char *unit = at + (*at == '_' || *at == ' ');
        if (announced || strncasecmp(unit, "deg", 3) == 0 || strncmp(unit, "\xc2\xb0", 2) == 0)
            return number;
    }
    return NAN;
}
