/* FMI 3.0. With LOOPWRIGHT_FMI_HEADERS, the standard's own headers check these functions.
   To link several FMUs statically, give each its own FMI3_FUNCTION_PREFIX. */
#if defined(LOOPWRIGHT_FMI_HEADERS)
#include "fmi3Functions.h"
#else
typedef enum { fmi3OK, fmi3Warning, fmi3Discard, fmi3Error } fmi3Status;
typedef int fmi3DependencyKind, fmi3IntervalQualifier;
typedef float fmi3Float32;
typedef int8_t fmi3Int8;
typedef int16_t fmi3Int16;
typedef int32_t fmi3Int32;
typedef int64_t fmi3Int64;
typedef uint8_t fmi3UInt8;
typedef uint16_t fmi3UInt16;
typedef uint32_t fmi3UInt32;
typedef uint64_t fmi3UInt64;
typedef bool fmi3Boolean;
typedef const char *fmi3String;
typedef void (*fmi3LogMessageCallback)(void *, fmi3Status, const char *, const char *);
typedef void (*Unused)(void);
typedef Unused fmi3IntermediateUpdateCallback, fmi3ClockUpdateCallback;
typedef Unused fmi3LockPreemptionCallback, fmi3UnlockPreemptionCallback;
#endif

#if defined(FMI3_FUNCTION_PREFIX) && !defined(FMI3_OVERRIDE_FUNCTION_PREFIX)
#define FMI(function) JOINED(FMI3_FUNCTION_PREFIX, fmi3##function)
#elif defined(FMI3_ACTUAL_FUNCTION_PREFIX)
#define FMI(function) JOINED(FMI3_ACTUAL_FUNCTION_PREFIX, fmi3##function)
#else
#define FMI(function) fmi3##function
#endif

#define STATUS(success) ((success) ? fmi3OK : fmi3Error)
#define NOT_OFFERED(function, arguments) \
    EXPORT fmi3Status FMI(function) arguments \
    { \
        return STATUS(refuse(c, "fmi3" #function " is not offered.")); \
    }
#define REFERENCES const uint32_t references[], size_t count
#define NO_VARIABLES(type) \
    EXPORT fmi3Status FMI(Get##type)(void *c, REFERENCES, fmi3##type values[], size_t size) \
    { \
        return STATUS(count == 0 || refuse(c, "All variables are Float64.")); \
    } \
    EXPORT fmi3Status FMI(Set##type)(void *c, REFERENCES, const fmi3##type values[], size_t size) \
    { \
        return STATUS(count == 0 || refuse(c, "All variables are Float64.")); \
    }

static void report(const Instance *instance, const char *message)
{
    const fmi3LogMessageCallback logger = (fmi3LogMessageCallback)instance->logger;
    logger(instance->environment, fmi3Error, "logStatusError", message);
}

/* How many numbers a reference stands for, or 0 if it is none or they do not fit. */
static size_t elements(const Instance *instance, size_t reference, size_t room)
{
    const Variable *variable = instance == NULL ? NULL : find(instance, reference);
    if (variable == NULL) return 0;
    if (variable->first == reference && variable->count <= room) return variable->count;
    refuse(instance, "The value references do not match the number of values.");
    return 0;
}

EXPORT const char *FMI(GetVersion)(void)
{
    return "3.0";
}

EXPORT void *FMI(InstantiateCoSimulation)(
    const char *name, const char *token, const char *resources, bool visible, bool logging,
    bool event_mode, bool early_return, REFERENCES, void *environment,
    fmi3LogMessageCallback logger, fmi3IntermediateUpdateCallback update)
{
    return event_mode ? NULL : create(name, token, environment, (void (*)(void))logger);
}

EXPORT void *FMI(InstantiateModelExchange)(
    const char *name, const char *token, const char *resources, bool visible, bool logging,
    void *environment, fmi3LogMessageCallback logger)
{
    return NULL;
}

EXPORT void *FMI(InstantiateScheduledExecution)(
    const char *name, const char *token, const char *resources, bool visible, bool logging,
    void *environment, fmi3LogMessageCallback logger, fmi3ClockUpdateCallback update,
    fmi3LockPreemptionCallback lock, fmi3UnlockPreemptionCallback unlock)
{
    return NULL;
}

EXPORT fmi3Status FMI(SetDebugLogging)(void *c, bool on, size_t count, const char *const kinds[])
{
    return fmi3OK;
}

EXPORT fmi3Status FMI(EnterInitializationMode)(
    void *c, bool has_tolerance, double tolerance, double start, bool has_stop, double stop)
{
    Instance *instance = c;
    if (instance != NULL) instance->run.start = instance->run.time = start;
    return STATUS(instance != NULL);
}

EXPORT fmi3Status FMI(GetFloat64)(void *c, REFERENCES, double values[], size_t size)
{
    for (size_t k = 0, done = 0, length; k < count; ++k, done += length) {
        length = elements(c, references[k], size - done);
        if (length == 0 || !get(c, references[k], length, values + done)) return fmi3Error;
    }
    return fmi3OK;
}

EXPORT fmi3Status FMI(SetFloat64)(void *c, REFERENCES, const double values[], size_t size)
{
    for (size_t k = 0, done = 0, length; k < count; ++k, done += length) {
        length = elements(c, references[k], size - done);
        if (length == 0 || !set(c, references[k], length, values + done)) return fmi3Error;
    }
    return fmi3OK;
}

EXPORT fmi3Status FMI(DoStep)(
    void *c, double from, double length, bool no_going_back, bool *event, bool *terminate,
    bool *early_return, double *reached)
{
    Instance *instance = c;
    if (instance == NULL || !step(instance, from, length)) return fmi3Error;
    *event = *early_return = false;
    *terminate = instance->run.stopped;
    *reached = instance->run.time;
    return fmi3OK;
}

EXPORT void FMI(FreeInstance)(void *c)
{
    discard(c);
}

EXPORT fmi3Status FMI(ExitInitializationMode)(void *c)
{
    return STATUS(set_out(c));
}

EXPORT fmi3Status FMI(Terminate)(void *c)
{
    return STATUS(c != NULL);
}

EXPORT fmi3Status FMI(Reset)(void *c)
{
    if (c != NULL) begin(&((Instance *)c)->run);
    return STATUS(c != NULL);
}

EXPORT fmi3Status FMI(GetFMUState)(void *c, void **kept)
{
    return STATUS(c != NULL && kept != NULL && keep(c, kept));
}

EXPORT fmi3Status FMI(SetFMUState)(void *c, void *kept)
{
    return STATUS(c != NULL && kept != NULL && copy(c, &((Instance *)c)->run, kept));
}

EXPORT fmi3Status FMI(FreeFMUState)(void *c, void **kept)
{
    forget(kept);
    return fmi3OK;
}

${other_types}

NOT_OFFERED(GetBinary, (void *c, REFERENCES, size_t sizes[], const uint8_t *values[], size_t size))
NOT_OFFERED(SetBinary, (void *c, REFERENCES, const size_t sizes[], const uint8_t *const values[],
    size_t size))
NOT_OFFERED(GetClock, (void *c, REFERENCES, bool values[]))
NOT_OFFERED(SetClock, (void *c, REFERENCES, const bool values[]))
NOT_OFFERED(GetNumberOfVariableDependencies, (void *c, uint32_t reference, size_t *count))
NOT_OFFERED(GetVariableDependencies, (void *c, uint32_t reference, size_t elements[], uint32_t
    others[], size_t other_elements[], fmi3DependencyKind kinds[], size_t count))
NOT_OFFERED(SerializedFMUStateSize, (void *c, void *kept, size_t *size))
NOT_OFFERED(SerializeFMUState, (void *c, void *kept, uint8_t bytes[], size_t size))
NOT_OFFERED(DeserializeFMUState, (void *c, const uint8_t bytes[], size_t size, void **kept))
NOT_OFFERED(GetDirectionalDerivative, (void *c, const uint32_t unknowns[], size_t unknown_count,
    REFERENCES, const double seed[], size_t seed_size, double values[], size_t size))
NOT_OFFERED(GetAdjointDerivative, (void *c, const uint32_t unknowns[], size_t unknown_count,
    REFERENCES, const double seed[], size_t seed_size, double values[], size_t size))
NOT_OFFERED(GetOutputDerivatives, (void *c, REFERENCES, const int32_t orders[], double values[],
    size_t size))
NOT_OFFERED(EnterConfigurationMode, (void *c))
NOT_OFFERED(ExitConfigurationMode, (void *c))
NOT_OFFERED(EnterEventMode, (void *c))
NOT_OFFERED(EnterStepMode, (void *c))
NOT_OFFERED(EnterContinuousTimeMode, (void *c))
NOT_OFFERED(EvaluateDiscreteStates, (void *c))
NOT_OFFERED(UpdateDiscreteStates, (void *c, bool *again, bool *terminate, bool *nominals, bool
    *states, bool *has_event, double *event))
NOT_OFFERED(GetIntervalDecimal, (void *c, REFERENCES, double values[], fmi3IntervalQualifier
    kinds[]))
NOT_OFFERED(GetIntervalFraction, (void *c, REFERENCES, uint64_t above[], uint64_t below[],
    fmi3IntervalQualifier kinds[]))
NOT_OFFERED(GetShiftDecimal, (void *c, REFERENCES, double values[]))
NOT_OFFERED(GetShiftFraction, (void *c, REFERENCES, uint64_t above[], uint64_t below[]))
NOT_OFFERED(SetIntervalDecimal, (void *c, REFERENCES, const double values[]))
NOT_OFFERED(SetIntervalFraction, (void *c, REFERENCES, const uint64_t above[], const uint64_t
    below[]))
NOT_OFFERED(SetShiftDecimal, (void *c, REFERENCES, const double values[]))
NOT_OFFERED(SetShiftFraction, (void *c, REFERENCES, const uint64_t above[], const uint64_t below[]))
NOT_OFFERED(CompletedIntegratorStep, (void *c, bool no_going_back, bool *event, bool *terminate))
NOT_OFFERED(SetTime, (void *c, double time))
NOT_OFFERED(SetContinuousStates, (void *c, const double values[], size_t size))
NOT_OFFERED(GetContinuousStates, (void *c, double values[], size_t size))
NOT_OFFERED(GetContinuousStateDerivatives, (void *c, double values[], size_t size))
NOT_OFFERED(GetNominalsOfContinuousStates, (void *c, double values[], size_t size))
NOT_OFFERED(GetEventIndicators, (void *c, double values[], size_t size))
NOT_OFFERED(GetNumberOfEventIndicators, (void *c, size_t *count))
NOT_OFFERED(GetNumberOfContinuousStates, (void *c, size_t *count))
NOT_OFFERED(ActivateModelPartition, (void *c, uint32_t clock, double time))
