${name}_status ${name}_step(
    ${name}_state *m, const ${name}_inputs *in, ${name}_outputs *out)
{
    const ${name}_status ready = ${name}_take_inputs(m, in);
    if (ready != ${NAME}_OK) return ready;
    m->status = ${do_instant}(m);
    if (m->status == ${NAME}_OK || m->status == ${NAME}_STOPPED) *out = m->outputs;
    if (m->status == ${NAME}_OK) m->status = ${do_advance}(m);
    return m->status;
}
