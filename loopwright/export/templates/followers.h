/* The parameters that follow from the others. */
typedef struct {
${members}
} ${name}_followers;

