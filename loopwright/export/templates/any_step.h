/* Give the outputs for these inputs at the present instant, and commit nothing. */
${name}_status ${name}_look(
    ${name}_state *m, const ${name}_inputs *in, ${name}_outputs *out);

/* Hold the inputs and go on to a time. An instant within `slack` of it stands for it.
   After NO_ROOM the caller may lengthen the delay buffer and call again. */
${name}_status ${name}_step(
    ${name}_state *m, const ${name}_inputs *in, double until, double slack);
