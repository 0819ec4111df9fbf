${banner}

#include "${name}.h"

#include <float.h>
#include <math.h>
#include <string.h>

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "This code looks for NaN and infinity, so compile it without -ffast-math."
#endif
${needs_double}
${definitions}

static ${name}_status ${name}_take_inputs(${name}_state *m, const ${name}_inputs *in)
{
${take_inputs}
    return m->status;
}

void ${name}_default_parameters(${name}_parameters *parameters)
{
    static const ${name}_parameters defaults = {
${defaults}
    };
    *parameters = defaults;
}

${name}_status ${name}_init(${name}_state *m, const ${name}_parameters *parameters)
{
    ${name}_parameters chosen;
    if (parameters == NULL) {
        ${name}_default_parameters(&chosen);
    } else {
        chosen = *parameters;
    }
    memset(m, 0, sizeof *m);
    m->parameters = chosen;
    m->status = ${do_tune}(m);
    if (m->status == ${NAME}_OK) m->status = ${do_start}(m);
    return m->status;
}

${name}_status ${name}_set_parameters(
    ${name}_state *m, const ${name}_parameters *parameters)
{
    const ${name}_parameters before = m->parameters;
    if (m->status != ${NAME}_OK) return m->status;
    m->parameters = *parameters;
    if (${do_tune}(m) == ${NAME}_OK) return ${NAME}_OK;
    m->parameters = before;
    (void)${do_tune}(m);
    return ${NAME}_BAD_PARAMETER;
}

${stepping}
