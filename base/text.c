#include "base/text.h"

#include "base/claims.h"

#include <ctype.h>
#include <errno.h>
#include <locale.h>
#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <zlib.h>

enum { LONGEST_LINE = 1 << 20, END = -1 };

struct tq_text {
    tq_call *call;
    const char *name;
    gzFile file;
    const char *string;
    enum { BYTES, UTF16_LITTLE, UTF16_BIG } encoding;
    bool after_return;
    int64_t number;
    char line[LONGEST_LINE + 4];
};

static int next_byte(tq_text *text) {
    if (text->file)
        return gzgetc(text->file);
    return *text->string ? (unsigned char)*text->string++ : END;
}

/* UTF-16 shows itself by its byte-order mark, or by the zero half of an ASCII character. */
static void detect_encoding(tq_text *text) {
    int first = gzgetc(text->file), second = gzgetc(text->file);
    if (second != END) {
        if ((first == 0xff && second == 0xfe) || (first != 0 && second == 0))
            text->encoding = UTF16_LITTLE;
        if ((first == 0xfe && second == 0xff) || (first == 0 && second != 0))
            text->encoding = UTF16_BIG;
        gzungetc(second, text->file);
    }
    if (first != END)
        gzungetc(first, text->file);
}

tq_status tq_text_of_string(tq_call *call, const char *name, const char *string, tq_text **text) {
    *text = tq_alloc(call, 1, sizeof **text);
    if (!*text)
        return call->status;
    (*text)->call = call;
    (*text)->name = name;
    (*text)->string = string;
    return TQ_OK;
}

tq_status tq_text_open(tq_call *call, const char *path, tq_text **text) {
    if (tq_text_of_string(call, path, "", text) || !*text)
        return call->status;
    TQ_TRY(tq_claim_input(call, path));
    errno = ENOMEM; /* gzopen() sets none when it fails to allocate */
    (*text)->file = gzopen(path, "rbe");
    if (!(*text)->file)
        return tq_fail_system(call, errno, "open", path);
    detect_encoding(*text);
    return TQ_OK;
}

void tq_text_close(tq_text *text) {
    if (!text)
        return;
    if (text->file)
        gzclose(text->file);
    tq_free(text->call, text);
}

static int next_unit(tq_text *text) {
    int first = next_byte(text);
    if (text->encoding == BYTES || first == END)
        return first;
    int second = next_byte(text);
    if (second == END)
        return END;
    return text->encoding == UTF16_LITTLE ? first | second << 8 : first << 8 | second;
}

static char *append_utf8(char *out, int unit) {
    if (unit >= 0x800)
        *out++ = (char)(0xe0 | unit >> 12);
    *out++ = (char)(unit >= 0x800 ? 0x80 | (unit >> 6 & 0x3f) : 0xc0 | unit >> 6);
    *out++ = (char)(0x80 | (unit & 0x3f));
    return out;
}

/* Replaces, in place, the characters that word processors and spreadsheets slip in. */
static void make_plain(char *line) {
    static const char *const plain[][2] = {{"\xef\xbb\xbf", ""},  {"\xe2\x80\x8b", ""},
                                           {"\xc2\xa0", " "},     {"\xe2\x80\xaf", " "},
                                           {"\xe2\x88\x92", "-"}, {"\x1a", ""}};
    for (int k = 0; k < TQ_COUNT(plain); k++) {
        size_t from = strlen(plain[k][0]), to = strlen(plain[k][1]);
        for (char *at = line; (at = strstr(at, plain[k][0])) != NULL;) {
            memcpy(at, plain[k][1], to);
            memmove(at + to, at + from, strlen(at + from) + 1);
        }
    }
}

static char *trimmed(char *line) {
    line += strspn(line, " \t\f");
    char *end = line + strlen(line);
    while (end > line && strchr(" \t\f", end[-1]))
        *--end = '\0';
    return line;
}

static void check_end(tq_text *text) {
    int code = Z_OK;
    if (text->file)
        gzerror(text->file, &code);
    if (code == Z_ERRNO)
        tq_fail_system(text->call, errno, "read", text->name);
    else if (code != Z_OK)
        tq_text_fail(text, "the gzip data are truncated or damaged; copy the file again");
}

int64_t tq_text_line_number(const tq_text *text) {
    return text->number;
}

char *tq_text_line(tq_text *text) {
    char *out = text->line;
    bool unusual = false;
    int unit = next_unit(text);
    if (unit == '\n' && text->after_return)
        unit = next_unit(text);
    text->number += unit != END;
    for (; unit != END && unit != '\n' && unit != '\r'; unit = next_unit(text)) {
        if (unit == 0 || out - text->line >= LONGEST_LINE) {
            tq_text_fail(text, unit ? "the line is longer than 1 MiB; break it up"
                                    : "this is not a text file; check the path");
            return NULL;
        }
        unusual |= unit >= 0x80 || unit == 0x1a;
        if (unit >= 0x80 && text->encoding != BYTES)
            out = append_utf8(out, unit);
        else
            *out++ = (char)unit;
    }
    *out = '\0';
    text->after_return = unit == '\r';
    if (unit == END)
        check_end(text);
    if (text->call->status || (unit == END && out == text->line))
        return NULL;
    if (unusual)
        make_plain(text->line);
    return trimmed(text->line);
}

tq_status tq_text_fail(tq_text *text, const char *format, ...) {
    char cause[TQ_MESSAGE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(cause, sizeof cause, format, arguments);
    va_end(arguments);
    return tq_fail(text->call, TQ_ERR_INPUT, "%s:%" PRId64 ": %s", text->name,
                   tq_max(1, text->number), cause);
}

void tq_text_note(const tq_text *text, const char *message) {
    tq_note(text->call, "%s:%" PRId64 ": %s", text->name, text->number, message);
}

char *tq_next_word(char **line, const char *separators) {
    char *word = *line + strspn(*line, separators);
    char *end = word + strcspn(word, separators);
    *line = *end ? end + 1 : end;
    *end = '\0';
    return *word ? word : NULL;
}

bool tq_parse_real(const char *word, double *value) {
    char copy[128], *end;
    size_t length = strlen(word);
    if (length == 0 || length >= sizeof copy)
        return false;
    memcpy(copy, word, length + 1);
    for (char *at = copy; (at = strpbrk(at, ",dD")) != NULL;)
        *at = *at == ',' ? '.' : 'e'; /* Fortran writes 1.5D+00 */
    locale_t plain = newlocale(LC_ALL_MASK, "C", (locale_t)0);
    *value = strtod_l(copy, &end, plain);
    freelocale(plain);
    return *end == '\0' && !strpbrk(copy, "xX");
}

bool tq_is_ambiguous_number(const char *word) {
    static const char digits[] = "0123456789";
    word += *word == '-' || *word == '+';
    size_t lead = strspn(word, digits);
    return lead >= 1 && lead <= 3 && *word != '0' && word[lead] == ',' &&
           strspn(word + lead + 1, digits) == 3 && word[lead + 4] == '\0';
}

bool tq_parse_integer(const char *word, int64_t *value) {
    char *end;
    double real;
    errno = 0;
    *value = strtoll(word, &end, 10);
    if (end > word && *end == '\0')
        return errno == 0;
    /* 64.0 and 6.4e1 are what numerical tools write for 64. */
    if (tq_is_ambiguous_number(word) || !tq_parse_real(word, &real) || !(fabs(real) < 0x1p53) ||
        real != floor(real))
        return false;
    *value = (int64_t)real;
    return true;
}

int tq_format(char *buffer, size_t size, const char *format, ...) {
    locale_t plain = newlocale(LC_ALL_MASK, "C", (locale_t)0);
    locale_t previous = uselocale(plain);
    va_list arguments;
    va_start(arguments, format);
    int length = vsnprintf(buffer, size, format, arguments);
    va_end(arguments);
    uselocale(previous);
    freelocale(plain);
    return length;
}

/* The bytes of the character that starts here, or 0 if it is malformed. */
static int utf8_length(const unsigned char *at) {
    static const int least[] = {0, 0, 0x80, 0x800, 0x10000};
    int length = *at < 0x80   ? 1
                 : *at < 0xc0 ? 0
                 : *at < 0xe0 ? 2
                 : *at < 0xf0 ? 3
                 : *at < 0xf8 ? 4
                              : 0;
    int code = *at & (0x7f >> length);
    for (int k = 1; k < length; k++) {
        if ((at[k] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (at[k] & 0x3f);
    }
    bool is_surrogate = code >= 0xd800 && code < 0xe000;
    return code < least[length] || code > 0x10ffff || is_surrogate ? 0 : length;
}

tq_utf8 tq_as_utf8(const char *text) {
    tq_utf8 copy;
    char *to = copy.text;
    for (const unsigned char *at = (const unsigned char *)text;
         *at && to + 5 < copy.text + sizeof copy.text;) {
        int length = utf8_length(at);
        if (length == 0) {
            *to++ = (char)(0xc0 | *at >> 6);
            *to++ = (char)(0x80 | (*at++ & 0x3f));
        }
        while (length-- > 0)
            *to++ = (char)*at++;
    }
    *to = '\0';
    return copy;
}
