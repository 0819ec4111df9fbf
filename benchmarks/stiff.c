/* One problem under CVODE's BDF, with Jacobians by differences.

   stiff_c.py writes problem.h: the constants in capitals, slope() and control_error(). */
#include <math.h>

#include <cvode/cvode.h>
#include <nvector/nvector_serial.h>
#include <sundials/sundials_version.h>
#include <sunlinsol/sunlinsol_band.h>
#include <sunlinsol/sunlinsol_dense.h>

#include "problem.h"

/* Made once and kept, so that a timed run allocates nothing. */
static void *solver;
static N_Vector state;
static double command;

static int right_side(double t, N_Vector x, N_Vector dx, void *unused) {
    slope(t, NV_DATA_S(x), command, NV_DATA_S(dx));
    return 0;
}

const char *version(void) { return SUNDIALS_VERSION; }

/* Each function below gives 0 if all went well. */
int set_up(void) {
    SUNContext context;
    if (SUNContext_Create(0, &context)) return 1;
    state = N_VNew_Serial(STATES, context);
    N_VConst(0, state);
#if TRIDIAGONAL
    SUNMatrix jacobian = SUNBandMatrix(STATES, 1, 1, context);
    SUNLinearSolver linear = SUNLinSol_Band(state, jacobian, context);
#else
    SUNMatrix jacobian = SUNDenseMatrix(STATES, STATES, context);
    SUNLinearSolver linear = SUNLinSol_Dense(state, jacobian, context);
#endif
    solver = CVodeCreate(CV_BDF, context);
    return CVodeInit(solver, right_side, 0, state)
        || CVodeSetLinearSolver(solver, linear, jacobian)
        || CVodeSetMaxNumSteps(solver, -1);
}

/* Takes x from the start to the stop. The command jumps at each sample, so BDF begins anew. */
int integrate(double *x, double rtol, double atol) {
    double now = 0, integral = 0;
    N_VSetArrayPointer(x, state);
    if (CVodeSStolerances(solver, rtol, atol)) return 1;
    for (int sample = 1; sample <= SAMPLES; sample++) {
        double error = control_error(now, x), until = sample * PERIOD;
        command = KP * error + integral;
        integral += KI * PERIOD * error;
        if (CVodeReInit(solver, now, state) || CVodeSetStopTime(solver, until)) return 1;
        if (CVode(solver, until, state, &now, CV_NORMAL) < 0) return 1;
    }
    return 0;
}
