${banner}

#ifndef LOOPWRIGHT_${name}_H
#define LOOPWRIGHT_${name}_H

#ifdef __cplusplus
extern "C" {
#endif

/* The time from one step to the next, in seconds. */
#define ${NAME}_PERIOD ${period}

typedef enum {
${outcomes}
} ${name}_status;

${fixed}typedef struct {
${parameters}
} ${name}_parameters;

typedef struct {
${inputs}
} ${name}_inputs;

typedef struct {
${outputs}
} ${name}_outputs;

${followers}/* All that one instance remembers. Give it room, and leave its members to the functions below. */
typedef struct {
${state}
} ${name}_state;

/* The values that the diagram had. */
void ${name}_default_parameters(${name}_parameters *parameters);

/* Start at time 0. NULL stands for the default parameters. */
${name}_status ${name}_init(${name}_state *m, const ${name}_parameters *parameters);

/* Change the parameters between two steps, with the state kept. */
${name}_status ${name}_set_parameters(
    ${name}_state *m, const ${name}_parameters *parameters);

${stepping}
#ifdef __cplusplus
}
#endif

#endif
