${name}_status ${name}_look(
    ${name}_state *m, const ${name}_inputs *in, ${name}_outputs *out)
{
    const ${name}_status ready = ${name}_take_inputs(m, in);
    if (ready != ${NAME}_OK && ready != ${NAME}_STOPPED) return ready;
    if (${do_look}(m) != ${NAME}_OK) {
        m->fault = 0; /* Other inputs may yet do better. */
        return ${NAME}_NOT_FINITE;
    }
    *out = m->outputs;
    return ${NAME}_OK;
}

${name}_status ${name}_step(
    ${name}_state *m, const ${name}_inputs *in, double until, double slack)
{
    ${name}_status status = ${name}_take_inputs(m, in);
    if (status != ${NAME}_OK) return status;
    m->target = until;
    m->slack = slack;
    status = ${do_instant}(m);
    if (status == ${NAME}_OK) status = ${do_advance}(m);
    if (status != ${NAME}_NO_ROOM) m->status = status;
    return status;
}
