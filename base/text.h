/* Text as people save it: gzip or plain, UTF-8 or UTF-16, any line ending, decimal commas. */
#ifndef TQ_BASE_TEXT_H
#define TQ_BASE_TEXT_H

#include "base/call.h"

typedef struct tq_text tq_text;

tq_status tq_text_open(tq_call *call, const char *path, tq_text **text);

/* Reads a string instead of a file. Both arguments must outlive the reader. */
tq_status tq_text_of_string(tq_call *call, const char *name, const char *string, tq_text **text);
void tq_text_close(tq_text *text);

/* The next line in UTF-8 without surrounding blanks; NULL at the end or after a failure. */
char *tq_text_line(tq_text *text);
int64_t tq_text_line_number(const tq_text *text); /* of that line, from 1 */

/* Fails the call with "name:line: message". */
tq_status tq_text_fail(tq_text *text, const char *format, ...) TQ_PRINTF(2);
void tq_text_note(const tq_text *text, const char *message);

/* Cuts the next word off a line, or returns NULL. */
char *tq_next_word(char **line, const char *separators);

/* A whole word as a number, in any locale, with a decimal point or comma. NaN counts. */
bool tq_parse_real(const char *word, double *value);
bool tq_parse_integer(const char *word, int64_t *value);

/* True for a word like 1,025, which is 1025 in some countries and 1.025 in others. */
bool tq_is_ambiguous_number(const char *word);

/* A copy in which each byte that is no part of a UTF-8 character is taken as Latin-1. */
typedef struct tq_utf8 {
    char text[2 * TQ_PATH];
} tq_utf8;

tq_utf8 tq_as_utf8(const char *text);

/* Formats numbers in the C locale, whatever the host program has chosen. */
int tq_format(char *buffer, size_t size, const char *format, ...) TQ_PRINTF(3);

#endif
