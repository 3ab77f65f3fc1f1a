"""A small Jacobi master on FMPy, which wires FMUs by name as a Modelica tool would."""

import tempfile

import fmpy
import numpy as np
from fmpy.simulation import instantiate_fmu


class Unit:
    """An unpacked FMI 2 FMU, which can be run again and again."""

    def __init__(self, fmu):
        self.xml = fmpy.read_model_description(fmu, validate=False)
        # A folder of its own: unpacking over a library that is loaded crashes the process.
        self.folder = str(fmpy.extract(fmu, tempfile.mkdtemp(dir=fmu.parent)))
        self.fmu = instantiate_fmu(self.folder, self.xml)
        self.at = {variable.name: variable.valueReference for variable in self.xml.modelVariables}
        self.inputs = self.named("input", "Real")
        self.outputs, self.codes = self.named("output", "Real"), self.named("output", "Integer")
        self.period = float(self.xml.defaultExperiment.stepSize)

    def named(self, causality, kind):
        variables = self.xml.modelVariables
        return [one.name for one in variables if (one.causality, one.type) == (causality, kind)]

    def set(self, values):
        self.fmu.setReal([self.at[name] for name in values], list(values.values()))

    def get(self):
        reals = self.fmu.getReal([self.at[name] for name in self.outputs])
        codes = self.fmu.getInteger([self.at[name] for name in self.codes])
        return dict(zip(self.outputs + self.codes, reals + codes, strict=True))

    def start(self, values):
        self.fmu.reset()
        self.fmu.setupExperiment()
        self.fmu.enterInitializationMode()
        self.set(values)
        self.fmu.exitInitializationMode()
        return self.get()

    def run(self, inputs, step, parameters=None):
        """The outputs at each communication point, for columns of inputs at those points."""
        names = [name for name in self.inputs if name in inputs]
        rows = np.column_stack([inputs[name] for name in names]).tolist()
        given, reals, codes = (
            [self.at[name] for name in group] for group in (names, self.outputs, self.codes)
        )
        first = self.start(dict(zip(names, rows[0], strict=True)) | (parameters or {}))
        results = [list(first.values())]
        for k, row in enumerate(rows[:-1]):
            self.fmu.setReal(given, row)
            assert self.fmu.fmi2DoStep(self.fmu.component, k * step, step, True) == 0
            results.append(self.fmu.getReal(reals) + self.fmu.getInteger(codes))
        return dict(zip(first, np.transpose(results), strict=True))


def fly(engine, duration, step, **commands):
    """The engine's inputs and outputs at each communication point. A command may vary with time."""
    time = step * np.arange(round(duration / step) + 1)
    inputs = {
        name: np.broadcast_to(value(time) if callable(value) else value, time.shape)
        for name, value in commands.items()
    }
    return {"time": time} | inputs | engine.run(inputs, step)
