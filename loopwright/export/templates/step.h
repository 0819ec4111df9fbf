/* Give the outputs for the inputs at this instant, and then go on by ${NAME}_PERIOD.
   `out` is only ever given finite numbers. A bad input spoils one call alone; after any other
   status but OK, every step gives that status again until the next init. */
${name}_status ${name}_step(
    ${name}_state *m, const ${name}_inputs *in, ${name}_outputs *out);
