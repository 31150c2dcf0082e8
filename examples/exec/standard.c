/* The standard iteration in C, for readings of one column. Build it with: cc -O2 -o standard standard.c */
#define _POSIX_C_SOURCE 200809L
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The text that follows the first `key` in the line. */
static char *after(char *line, const char *key) { return strstr(line, key) + strlen(key); }

/* Reads one `"id": number` of an object, and moves `*at` past it. Returns the id, or NULL at the object's end. */
static char *next_pair(char **at, double *number) {
    char *id = *at + strspn(*at, ", "), *end;
    if (*id++ != '"') return NULL;
    for (end = id; *end != '"'; end++) end += *end == '\\';
    *end = '\0';
    *number = strtod(end + 2, at);
    return id;
}

int main(void) {
    char *line = NULL;
    size_t size = 0;
    double reading = 0, estimate = 0;
    while (getline(&line, &size, stdin) > 0) {
        char *type = after(line, "\"type\": \"");
        if (!strncmp(type, "start\"", 6) || !strncmp(type, "reading\"", 8)) {
            double newer = strtod(after(line, "\"reading\": "), NULL);
            estimate += newer - reading;
            reading = newer;
        } else if (!strncmp(type, "round\"", 6)) {
            char *inbox = after(line, "\"inbox\": {"), *weights = after(line, "\"weights\": {"), *sender;
            double heard, weight, pull = 0;
            while ((sender = next_pair(&inbox, &heard))) {
                while (strcmp(next_pair(&weights, &weight), sender)) continue; /* both are in the same order */
                pull += weight * (heard - estimate);
            }
            estimate += pull;
        }
        printf("{\"estimate\": %.17g}\n", estimate); /* 17 digits keep every bit */
        fflush(stdout);
    }
    free(line);
    return 0;
}
