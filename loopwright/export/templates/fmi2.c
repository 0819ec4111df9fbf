/* FMI 2.0. With LOOPWRIGHT_FMI_HEADERS, the standard's own headers check these functions.
   To link several FMUs statically, give each its own FMI2_FUNCTION_PREFIX. */
#if defined(LOOPWRIGHT_FMI_HEADERS)
#include "fmi2Functions.h"
#else
typedef enum { fmi2OK, fmi2Warning, fmi2Discard, fmi2Error } fmi2Status;
typedef enum { fmi2ModelExchange, fmi2CoSimulation } fmi2Type;
typedef enum { fmi2LastSuccessfulTime = 2, fmi2Terminated } fmi2StatusKind;
typedef int fmi2Integer, fmi2Boolean;
typedef const char *fmi2String;
typedef void (*fmi2CallbackLogger)(void *, const char *, fmi2Status, const char *, const char *, ...);
typedef struct {
    fmi2CallbackLogger logger;
    void (*unused[3])(void);
    void *componentEnvironment;
} fmi2CallbackFunctions;
#endif

#if defined(FMI2_FUNCTION_PREFIX)
#define FMI(function) JOINED(FMI2_FUNCTION_PREFIX, fmi2##function)
#else
#define FMI(function) fmi2##function
#endif

#define STATUS(success) ((success) ? fmi2OK : fmi2Error)
#define NOT_OFFERED(function, arguments) \
    EXPORT fmi2Status FMI(function) arguments \
    { \
        return STATUS(refuse(c, "fmi2" #function " is not offered.")); \
    }
#define REFERENCES const unsigned references[], size_t count
#define NO_VARIABLES(type) \
    EXPORT fmi2Status FMI(Get##type)(void *c, REFERENCES, fmi2##type values[]) \
    { \
        return STATUS(count == 0 || refuse(c, "All variables are Real.")); \
    } \
    EXPORT fmi2Status FMI(Set##type)(void *c, REFERENCES, const fmi2##type values[]) \
    { \
        return STATUS(count == 0 || refuse(c, "All variables are Real.")); \
    }

/* The logger takes the message as a format, and none of ours holds a % or a #. */
static void report(const Instance *instance, const char *message)
{
    const fmi2CallbackLogger logger = (fmi2CallbackLogger)instance->logger;
    logger(instance->environment, instance->name, fmi2Error, "logStatusError", message);
}

EXPORT const char *FMI(GetVersion)(void)
{
    return "2.0";
}

EXPORT const char *FMI(GetTypesPlatform)(void)
{
    return "default";
}

EXPORT void *FMI(Instantiate)(
    const char *name, fmi2Type type, const char *token, const char *resources,
    const fmi2CallbackFunctions *callbacks, int visible, int logging)
{
    if (type != fmi2CoSimulation || callbacks == NULL) return NULL;
    return create(name, token, callbacks->componentEnvironment, (void (*)(void))callbacks->logger);
}

EXPORT fmi2Status FMI(SetDebugLogging)(void *c, int on, size_t count, const char *const kinds[])
{
    return fmi2OK;
}

EXPORT fmi2Status FMI(SetupExperiment)(
    void *c, int has_tolerance, double tolerance, double start, int has_stop, double stop)
{
    Instance *instance = c;
    if (instance != NULL) instance->run.start = instance->run.time = start;
    return STATUS(instance != NULL);
}

EXPORT fmi2Status FMI(EnterInitializationMode)(void *c)
{
    return STATUS(c != NULL);
}

EXPORT fmi2Status FMI(GetReal)(void *c, REFERENCES, double values[])
{
    for (size_t k = 0; k < count; ++k) {
        if (c == NULL || !get(c, references[k], 1, &values[k])) return fmi2Error;
    }
    return fmi2OK;
}

EXPORT fmi2Status FMI(SetReal)(void *c, REFERENCES, const double values[])
{
    for (size_t k = 0; k < count; ++k) {
        if (c == NULL || !set(c, references[k], 1, &values[k])) return fmi2Error;
    }
    return fmi2OK;
}

EXPORT fmi2Status FMI(DoStep)(void *c, double from, double length, int no_going_back)
{
    Instance *instance = c;
    if (instance == NULL || !step(instance, from, length)) return fmi2Error;
    return instance->run.stopped ? fmi2Discard : fmi2OK;
}

EXPORT fmi2Status FMI(GetRealStatus)(void *c, const fmi2StatusKind kind, double *value)
{
    if (c == NULL || kind != fmi2LastSuccessfulTime) return fmi2Discard;
    *value = ((Instance *)c)->run.time;
    return fmi2OK;
}

EXPORT fmi2Status FMI(GetBooleanStatus)(void *c, const fmi2StatusKind kind, int *value)
{
    if (c == NULL || kind != fmi2Terminated) return fmi2Discard;
    *value = ((Instance *)c)->run.stopped;
    return fmi2OK;
}

EXPORT void FMI(FreeInstance)(void *c)
{
    discard(c);
}

EXPORT fmi2Status FMI(ExitInitializationMode)(void *c)
{
    return STATUS(set_out(c));
}

EXPORT fmi2Status FMI(Terminate)(void *c)
{
    return STATUS(c != NULL);
}

EXPORT fmi2Status FMI(Reset)(void *c)
{
    if (c != NULL) begin(&((Instance *)c)->run);
    return STATUS(c != NULL);
}

EXPORT fmi2Status FMI(GetFMUstate)(void *c, void **kept)
{
    return STATUS(c != NULL && kept != NULL && keep(c, kept));
}

EXPORT fmi2Status FMI(SetFMUstate)(void *c, void *kept)
{
    return STATUS(c != NULL && kept != NULL && copy(c, &((Instance *)c)->run, kept));
}

EXPORT fmi2Status FMI(FreeFMUstate)(void *c, void **kept)
{
    forget(kept);
    return fmi2OK;
}

${other_types}

NOT_OFFERED(SerializedFMUstateSize, (void *c, void *kept, size_t *size))
NOT_OFFERED(SerializeFMUstate, (void *c, void *kept, char bytes[], size_t size))
NOT_OFFERED(DeSerializeFMUstate, (void *c, const char bytes[], size_t size, void **kept))
NOT_OFFERED(GetDirectionalDerivative, (void *c, const unsigned unknowns[], size_t unknown_count,
    REFERENCES, const double seed[], double values[]))
NOT_OFFERED(SetRealInputDerivatives, (void *c, REFERENCES, const int orders[], const double
    values[]))
NOT_OFFERED(GetRealOutputDerivatives, (void *c, REFERENCES, const int orders[], double values[]))
NOT_OFFERED(CancelStep, (void *c))
NOT_OFFERED(GetStatus, (void *c, const fmi2StatusKind kind, fmi2Status *value))
NOT_OFFERED(GetIntegerStatus, (void *c, const fmi2StatusKind kind, int *value))
NOT_OFFERED(GetStringStatus, (void *c, const fmi2StatusKind kind, const char **value))
