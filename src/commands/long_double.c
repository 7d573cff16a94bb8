/* HINCRBYFLOAT computes and prints in long double, which Rust lacks.
 * c_library.rs is the only caller. */

#include <ctype.h>
#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum { NOT_A_NUMBER, INFINITE, FINITE };

int hashttl_float_classify(const char *text) {
    char *end;
    errno = 0;
    long double value = strtold(text, &end);
    if (end == text || *end != '\0' || isspace((unsigned char)text[0]) || isnan(value))
        return NOT_A_NUMBER;
    if (errno == ERANGE && (isinf(value) || value == 0))
        return NOT_A_NUMBER;
    return isinf(value) ? INFINITE : FINITE;
}

/* Prints the sum with 17 decimals. Returns its length, or -1 if it is not finite. */
int hashttl_float_add(const char *left, const char *right, char *out, size_t capacity) {
    long double sum = strtold(left, NULL) + strtold(right, NULL);
    return isfinite(sum) ? snprintf(out, capacity, "%.17Lf", sum) : -1;
}
