/* What importers do to an FMU, rightly and wrongly. Usage: checklist LIBRARY GUID CASE URI... */

#include <math.h>
#include <stdarg.h>

#include "host.h"

#ifndef _WIN32
#include <pthread.h>
#endif

static const char *guid, *uri;

typedef struct {
    int count[fmi2Fatal + 1];
    char last[1024];
} Log;

static void logger(void *environment, fmi2String name, fmi2Status status, fmi2String category,
                   fmi2String format, ...) {
    Log *log = environment;
    CHECK(!strcmp(name, "the instance") && !strncmp(category, "log", 3));
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(log->last, sizeof log->last, format, arguments);
    va_end(arguments);
    log->count[status]++;
}

/* The name and the callbacks are freed on return: the FMU has to have copied them. */
static fmi2Component instantiate(const char *token, const char *resources, Log *log) {
    fmi2CallbackFunctions given = {log ? logger : NULL, calloc, free, NULL, log};
    void *callbacks = memcpy(malloc(sizeof given), &given, sizeof given);
    char *name = strdup("the instance");
    fmi2Component fmu = Instantiate(name, fmi2CoSimulation, token, resources, callbacks, 0, 0);
    free(callbacks);
    free(name);
    return fmu;
}

static fmi2Component started(double start, Log *log) {
    fmi2Component fmu = instantiate(guid, uri, log);
    CHECK(fmu);
    initialize(fmu, start);
    return fmu;
}

static fmi2Status step(fmi2Component fmu, size_t row, double t, double h) {
    OK(SetReal(fmu, the.inputs.at, the.inputs.count, the.given[row]));
    return DoStep(fmu, t, h, fmi2False);
}

static void read_outputs(fmi2Component fmu, double *outputs) {
    fmi2Integer integers[MAX_VARIABLES];
    OK(GetReal(fmu, the.reals.at, the.reals.count, outputs));
    OK(GetInteger(fmu, the.integers.at, the.integers.count, integers));
    for (size_t i = 0; i < the.integers.count; i++) outputs[the.reals.count + i] = integers[i];
}

static void expect(fmi2Component fmu, const double *expected, double tolerance) {
    double outputs[MAX_VARIABLES];
    read_outputs(fmu, outputs);
    for (size_t i = 0; i < the.reals.count + the.integers.count; i++) {
        int agrees = isnan(expected[i])
                         ? isnan(outputs[i])
                         : fabs(outputs[i] - expected[i]) <= tolerance * (1 + fabs(expected[i]));
        if (!agrees) fprintf(stderr, "output %d is %.17g, not %.17g\n", (int)i, outputs[i], expected[i]);
        CHECK(agrees);
    }
}

static void expect_sample(fmi2Component fmu, int count, double time) {
    fmi2Integer sample_count;
    double sample_time;
    OK(GetInteger(fmu, the.sample_count.at, 1, &sample_count));
    OK(GetReal(fmu, the.sample_time.at, 1, &sample_time));
    CHECK(sample_count == count && fabs(sample_time - time) < 1e-6 * the.period);
}

static void run(fmi2Component fmu, size_t first, size_t end) {
    for (size_t k = first; k < end; k++) {
        OK(step(fmu, k, k * the.period, the.period));
        expect(fmu, the.expected[k], the.tolerance);
    }
}

static void equals_the_batch_estimator(void) {
    fmi2Component fmu = started(0, NULL);
    run(fmu, 0, the.rows);
    OK(Terminate(fmu));
    expect(fmu, the.expected[the.rows - 1], the.tolerance);
    FreeInstance(fmu);
}

static void late_start_jitter_and_a_short_last_step(void) {
    double start = 1234.5, t = start;
    fmi2Component fmu = started(start, NULL);
    for (size_t k = 0; k < the.rows; k++) {
        double end = start + (k + (k + 1 < the.rows ? 1 + 1e-8 * sin(k) : 0.3)) * the.period;
        OK(step(fmu, k, t, end - t));
        expect(fmu, the.expected[k], the.tolerance);
        expect_sample(fmu, k + 1, start + k * the.period);
        t = end;
    }
    FreeInstance(fmu);
}

static void short_steps_hold_the_outputs(void) {
    fmi2Component fmu = started(0, NULL);
    for (size_t i = 0; i < 3 * the.rows; i++) {
        OK(step(fmu, i % 3 ? 0 : i / 3, i * the.period / 3, the.period / 3));
        expect(fmu, the.expected[i / 3], the.tolerance);
    }
    FreeInstance(fmu);
}

static void long_steps_measure_once_and_say_so_once(void) {
    Log log = {0};
    fmi2Component fmu = started(0, &log);
    for (size_t k = 0; k < the.rows; k++) {
        OK(step(fmu, k, 2.5 * k * the.period, 2.5 * the.period));
        expect(fmu, the.coarse[k], the.coarse_tolerance);
        expect_sample(fmu, k + 1, ceil(2.5 * k) * the.period);
    }
    CHECK(log.count[fmi2Warning] == 1);
    FreeInstance(fmu);
}

static void retune(fmi2Component fmu, double factor) {
    double values[MAX_VARIABLES];
    OK(GetReal(fmu, the.parameters.at, the.parameters.count, values));
    for (size_t i = 0; i < the.parameters.count; i++) values[i] *= factor;
    OK(SetReal(fmu, the.parameters.at, the.parameters.count, values));
}

static void rolls_back_bit_for_bit(void) {
    size_t half = the.rows / 2;
    double last[MAX_VARIABLES];
    fmi2FMUstate state = NULL;
    fmi2Component fmu = started(0, NULL);
    OK(GetFMUstate(fmu, &state));
    run(fmu, 0, half);
    OK(GetFMUstate(fmu, &state));
    run(fmu, half, the.rows);
    read_outputs(fmu, last);
    for (int replay = 0; replay < 2; replay++) {
        retune(fmu, 3);
        OK(SetFMUstate(fmu, state));
        expect(fmu, the.expected[half - 1], the.tolerance);
        run(fmu, half, the.rows);
        expect(fmu, last, 0);
    }
    OK(FreeFMUstate(fmu, &state));
    CHECK(!state);
    OK(FreeFMUstate(fmu, &state));
    FreeInstance(fmu);
}

static void restores_into_a_new_instance(void) {
    size_t half = the.rows / 2, size;
    fmi2FMUstate state = NULL;
    fmi2Component fmu = started(0, NULL);
    run(fmu, 0, half);
    OK(GetFMUstate(fmu, &state));
    OK(SerializedFMUstateSize(fmu, state, &size));
    fmi2Byte *bytes = malloc(size);
    CHECK(SerializeFMUstate(fmu, state, bytes, size - 1) == fmi2Error);
    OK(SerializeFMUstate(fmu, state, bytes, size));
    OK(FreeFMUstate(fmu, &state));
    FreeInstance(fmu);

    fmu = instantiate(guid, uri, NULL);
    CHECK(DeSerializeFMUstate(fmu, bytes, size - 1, &state) == fmi2Error);
    bytes[size / 2] ^= 1;
    CHECK(DeSerializeFMUstate(fmu, bytes, size, &state) == fmi2Error);
    bytes[size / 2] ^= 1;
    OK(DeSerializeFMUstate(fmu, bytes, size, &state));
    OK(SetFMUstate(fmu, state));
    run(fmu, half, the.rows);
    OK(FreeFMUstate(fmu, &state));
    FreeInstance(fmu);
    free(bytes);
}

static void reset_forgets_samples_and_parameters(void) {
    fmi2Component fmu = started(7, NULL);
    retune(fmu, 3);
    OK(step(fmu, 1, 7, the.period));
    OK(Terminate(fmu));
    OK(Reset(fmu));
    initialize(fmu, 0);
    retune(fmu, 1);
    run(fmu, 0, the.rows);
    FreeInstance(fmu);
}

static void misuse_is_logged_and_does_no_harm(void) {
    Log log = {0};
    CHECK(!instantiate("{100%s #1}", uri, &log) && strstr(log.last, "{100%s ##1}"));
    CHECK(!instantiate(guid, "file:///nowhere", &log) && strstr(log.last, "nowhere"));
    CHECK(!instantiate(guid, NULL, &log) && !instantiate(NULL, uri, NULL));
    CHECK(!Instantiate(NULL, (fmi2Type)2, guid, uri, NULL, 0, 0));
    FreeInstance(NULL);
    CHECK(DoStep(NULL, 0, 1, fmi2False) == fmi2Error);

    fmi2Component fmu = instantiate(guid, uri, &log);
    double value = 0;
    fmi2ValueReference unknown = 1000000;
    CHECK(DoStep(fmu, 0, the.period, fmi2False) == fmi2Error && strstr(log.last, "Instantiated"));
    initialize(fmu, 0);
    run(fmu, 0, 2);
    CHECK(GetReal(fmu, &unknown, 1, &value) == fmi2Error && strstr(log.last, "1000000"));
    CHECK(GetReal(fmu, the.sample_count.at, 1, &value) == fmi2Error);
    CHECK(GetReal(fmu, the.reals.at, 1, NULL) == fmi2Error);
    CHECK(SetReal(fmu, the.reals.at, 1, &value) == fmi2Error);
    CHECK(SetFMUstate(fmu, NULL) == fmi2Error && CancelStep(fmu) == fmi2Error);
    CHECK(DoStep(fmu, 0, the.period, fmi2False) == fmi2Error && strstr(log.last, "goes back"));
    CHECK(DoStep(fmu, 2 * the.period, NAN, fmi2False) == fmi2Error);
    OK(GetReal(fmu, NULL, 0, NULL));
    OK(GetBoolean(fmu, NULL, 0, NULL));
    OK(GetRealStatus(fmu, fmi2LastSuccessfulTime, &value));
    CHECK(value == 2 * the.period);

    /* Setting and getting, as an importer that iterates does, advances nothing. */
    OK(SetReal(fmu, the.inputs.at, the.inputs.count, the.given[0]));
    expect(fmu, the.expected[1], the.tolerance);
    run(fmu, 2, the.rows);
    FreeInstance(fmu);
}

/* The case has a missing reading, so a sensor's status changes. */
static void logs_what_it_is_asked_to(void) {
    Log log = {0};
    fmi2String errors[] = {"logStatusError"};
    fmi2Component fmu = started(0, &log);
    run(fmu, 0, the.rows);
    CHECK(log.count[fmi2OK] == 0);
    OK(Reset(fmu));
    OK(SetDebugLogging(fmu, fmi2True, 0, NULL));
    initialize(fmu, 0);
    run(fmu, 0, the.rows);
    CHECK(log.count[fmi2OK] > 0 && strstr(log.last, " becomes "));
    OK(SetDebugLogging(fmu, fmi2False, 1, errors));
    CHECK(CancelStep(fmu) == fmi2Error && log.count[fmi2Error] == 0);
    FreeInstance(fmu);
}

#ifdef _WIN32
static DWORD WINAPI run_all(void *fmu) { return run(fmu, 0, the.rows), 0; }
#else
static void *run_all(void *fmu) { return run(fmu, 0, the.rows), NULL; }
#endif

static void two_instances_on_two_threads(void) {
    fmi2Component fmus[] = {started(0, NULL), started(0, NULL)};
#ifdef _WIN32
    HANDLE threads[2];
    for (int i = 0; i < 2; i++) CHECK((threads[i] = CreateThread(NULL, 0, run_all, fmus[i], 0, NULL)));
    CHECK(WaitForMultipleObjects(2, threads, TRUE, INFINITE) == WAIT_OBJECT_0);
#else
    pthread_t threads[2];
    for (int i = 0; i < 2; i++) CHECK(!pthread_create(&threads[i], NULL, run_all, fmus[i]));
    for (int i = 0; i < 2; i++) CHECK(!pthread_join(threads[i], NULL));
#endif
    for (int i = 0; i < 2; i++) FreeInstance(fmus[i]);
}

int main(int count, char **arguments) {
    CHECK(count > 4);
    guid = arguments[2];
    read_case(arguments[3]);

    /* Each form of the resource URI also unloads the library and loads it again. */
    for (int i = 4; i < count; i++) {
        void *library = load(arguments[1]);
        uri = arguments[i];
        equals_the_batch_estimator();
        dlclose(library);
    }
    void *library = load(arguments[1]);
    late_start_jitter_and_a_short_last_step();
    short_steps_hold_the_outputs();
    long_steps_measure_once_and_say_so_once();
    rolls_back_bit_for_bit();
    restores_into_a_new_instance();
    reset_forgets_samples_and_parameters();
    misuse_is_logged_and_does_no_harm();
    logs_what_it_is_asked_to();
    two_instances_on_two_threads();
    dlclose(library);
    puts("all cases passed");
    return 0;
}
