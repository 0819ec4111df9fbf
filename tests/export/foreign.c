/* An FMU such as another tool would write. Each variable is one slot, at its value reference. */
#include <stdlib.h>

#if VERSION == 3
#include "fmi3Functions.h"
#define FMI(name) fmi3##name
#define SIZE , size_t size
#else
#include "fmi2Functions.h"
#define FMI(name) fmi2##name
#define SIZE
#endif

enum { U, N, FLAG, MODE, V9, V10, ENDING, SCALE, A11, A12, A21, A22, SUM, ECHO, ODD, GEAR, W, END };
enum { NEVER, TERMINATE, DISCARD, ERROR, FATAL };

typedef struct {
    double x[END];
    int failed;
    void *environment;
#if VERSION == 3
    fmi3LogMessageCallback log;
#else
    fmi2CallbackLogger log;
#endif
} Model;

static Model *create(void)
{
    Model *m = calloc(1, sizeof *m);
    m->x[SCALE] = m->x[MODE] = m->x[A11] = m->x[A22] = 1;
    return m;
}

static double get(const Model *m, unsigned slot)
{
    const double *x = m->x;
    if (slot == ECHO) return x[SCALE] * x[U];
    if (slot == ODD) return !x[FLAG];
    if (slot == GEAR) return x[MODE] + x[N];
    if (slot == W) return x[A11] * x[V9] + x[A12] * x[V10] + 1000 * x[A21];
    return x[slot];
}

/* In FMI 3.0 the matrix is one variable, and so takes up all the values of a call. */
#if VERSION == 3
#define EACH size_t k = 0; k < size; ++k
#define SLOT (count == size ? references[k] : references[0] + k)
#else
#define EACH size_t k = 0; k < count; ++k
#define SLOT references[k]
#endif
#define ACCESS(type) \
    FMI(Status) FMI(Get##type)( \
        void *c, const unsigned references[], size_t count, FMI(type) values[] SIZE) \
    { \
        for (EACH) values[k] = get(c, SLOT); \
        return FMI(OK); \
    } \
    FMI(Status) FMI(Set##type)( \
        void *c, const unsigned references[], size_t count, const FMI(type) values[] SIZE) \
    { \
        for (EACH) ((Model *)c)->x[SLOT] = values[k]; \
        return FMI(OK); \
    }

static FMI(Status) step(Model *m, double from, double length)
{
    const int ending = from > 0.25 ? m->x[ENDING] : NEVER;
    if (ending == NEVER) {
        m->x[SUM] += length * m->x[U];
        return FMI(OK);
    }
    if (ending == TERMINATE) return FMI(Discard);
#if VERSION == 3
    m->log(m->environment, fmi3Error, "error", "valve 7 is stuck");
#else
    m->log(m->environment, "foreign", fmi2Error, "error", "valve %d is %s", 7, "stuck");
#endif
    m->failed = ending;
    return ending == DISCARD ? FMI(Discard) : ending == ERROR ? FMI(Error) : FMI(Fatal);
}

/* The standard forbids these calls after such failures. */
FMI(Status) FMI(Terminate)(void *c)
{
    if (((Model *)c)->failed >= ERROR) abort();
    return FMI(OK);
}

void FMI(FreeInstance)(void *c)
{
    if (((Model *)c)->failed == FATAL) abort();
    free(c);
}

ACCESS(Boolean)

#if VERSION == 3
ACCESS(Float64)
ACCESS(Int32)
ACCESS(Int64)

void *fmi3InstantiateCoSimulation(
    const char *name, const char *token, const char *resources, bool visible, bool logging,
    bool event_mode, bool early_return, const unsigned references[], size_t count,
    void *environment, fmi3LogMessageCallback log, fmi3IntermediateUpdateCallback update)
{
    Model *m = create();
    m->environment = environment;
    m->log = log;
    return m;
}

fmi3Status fmi3DoStep(
    void *c, double from, double length, bool no_going_back, bool *event, bool *terminate,
    bool *early_return, double *reached)
{
    const fmi3Status status = step(c, from, length);
    *terminate = status == fmi3Discard && ((Model *)c)->x[ENDING] == TERMINATE;
    return status;
}
#else
ACCESS(Real)
ACCESS(Integer)

void *fmi2Instantiate(
    const char *name, fmi2Type type, const char *token, const char *resources,
    const fmi2CallbackFunctions *callbacks, int visible, int logging)
{
    Model *m = create();
    m->environment = callbacks->componentEnvironment;
    m->log = callbacks->logger;
    return m;
}

fmi2Status fmi2DoStep(void *c, double from, double length, int no_going_back)
{
    return step(c, from, length);
}

fmi2Status fmi2GetBooleanStatus(void *c, const fmi2StatusKind kind, int *value)
{
    *value = ((Model *)c)->x[ENDING] == TERMINATE;
    return fmi2OK;
}
#endif
