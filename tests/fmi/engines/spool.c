/* One spool as a co-simulation FMU of FMI 2 and 3, with the habits that real exports have.
 *
 *   der(N) = (3000 Wf (1 + eff) - N) / 0.5      T = 500 + 200 Wf / (1 + eff) + 0.05 N
 *
 * In FMI 3, `wear` is an array of eff and a parameter with no effect, and a string can double T. */

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { FUEL, EFF, IDLE, N_START, N_OUT, T_OUT, COUNT };
#define GRID 0.05

typedef struct {
    double v[COUNT], speed, gain;
    int steps;
} Spool;

static int defaults(Spool *s) { return *s = (Spool){{1, 0, 0, 3000}, .gain = 1}, 0; }

static void show(Spool *s) {
    s->v[N_OUT] = s->speed * PER_RPM;
    s->v[T_OUT] = s->gain * (500 + 200 * s->v[FUEL] / (1 + s->v[EFF]) + 0.05 * s->speed);
}

static void move(Spool *s, double h) {
    double steady = 3000 * s->v[FUEL] * (1 + s->v[EFF]);
    s->speed = steady + (s->speed - steady) * exp(-h / 0.5);
}

static int step(Spool *s, double t, double h) {
    if (WHOLE_STEPS && fabs(remainder(h, GRID)) + (h < GRID / 2) > 1e-9) return 3;
    if (!LATE_OUTPUTS) return move(s, h), show(s), 0;
    for (; (s->steps + 1) * GRID < t + h + 1e-9; s->steps++) show(s), move(s, GRID);
    return 0;
}

static int begin(Spool *s) {
    s->speed = s->v[N_START];
    if (!LATE_OUTPUTS) show(s);
    return 0;
}

static int reset(Spool *s) {
    if (RESET_CRASHES) abort();
    defaults(s);
    if (RESET_SPOILS) s->gain = 1.01;
    return 0;
}

static Spool *create(void) {
    Spool *s = malloc(sizeof *s);
    return defaults(s), s;
}

static int copy(Spool *s, const unsigned *at, size_t n, double *x, int in, int has_array) {
    for (size_t i = 0; i < n; i++)
        for (unsigned j = at[i]; j <= at[i] + (has_array && at[i] == EFF); j++, x++)
            in ? (s->v[j] = *x) : (*x = s->v[j]);
    return 0;
}

void *fmi2Instantiate() { return create(); }
void fmi2FreeInstance(Spool *s) { free(s); }
int fmi2SetupExperiment(Spool *s) { return SETUP_FORGETS ? defaults(s) : 0; }
int fmi2EnterInitializationMode() { return 0; }
int fmi2ExitInitializationMode(Spool *s) { return begin(s); }
int fmi2Reset(Spool *s) { return reset(s); }
int fmi2DoStep(Spool *s, double t, double h) { return step(s, t, h); }
int fmi2GetReal(Spool *s, unsigned *at, size_t n, double *x) { return copy(s, at, n, x, 0, 0); }
int fmi2SetReal(Spool *s, unsigned *at, size_t n, double *x) { return copy(s, at, n, x, 1, 0); }

void *fmi3InstantiateCoSimulation() { return create(); }
void fmi3FreeInstance(Spool *s) { free(s); }
int fmi3EnterInitializationMode() { return 0; }
int fmi3ExitInitializationMode(Spool *s) { return begin(s); }
int fmi3Reset(Spool *s) { return reset(s); }
int fmi3DoStep(Spool *s, double t, double h) { return step(s, t, h); }
int fmi3GetFloat64(Spool *s, unsigned *at, size_t n, double *x) { return copy(s, at, n, x, 0, 1); }
int fmi3SetFloat64(Spool *s, unsigned *at, size_t n, double *x) { return copy(s, at, n, x, 1, 1); }
int fmi3SetString(Spool *s, unsigned *at, size_t n, char **x) {
    return s->gain *= strcmp(*x, "doublé") ? 1 : 2, 0;
}
