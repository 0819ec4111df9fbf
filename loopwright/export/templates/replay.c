/* Reads rows of inputs as doubles, and writes a row for each: the status, and then the outputs. */

#include "${name}.h"

#include <stdio.h>

static ${name}_state instance;

int main(int count, char **paths)
{
    FILE *rows = count == 3 ? fopen(paths[1], "rb") : NULL;
    FILE *results = count == 3 ? fopen(paths[2], "wb") : NULL;
    static double given[1 + ${input_count}], found[1 + ${output_count}];
    static ${name}_inputs in;
    static ${name}_outputs out;
    if (rows == NULL || results == NULL) return 1;
    (void)${name}_init(&instance, NULL);
    while (found[0] == 0 && fread(given, sizeof given, 1, rows) == 1) {
${take}
        found[0] = ${name}_step(&instance, &in, &out);
${give}
        if (fwrite(found, sizeof found, 1, results) != 1) return 1;
    }
    return fclose(rows) != 0 || fclose(results) != 0;
}
