model EngineWithEstimator "An engine FMU that wears as it runs, and an estimator FMU that watches it"
  // Import engine.fmu and ukf.fmu, as Model Exchange or with a communication step of 0.015 s, and
  // put here the class names that your tool gives them: engine_me_FMU and ukf_me_FMU in OpenModelica.
  engine_fmu engine;
  ukf_fmu estimator;

  parameter Real altitude(unit = "m") = 10668;
  parameter Real mach = 0.8;
  output Real T4_error(unit = "K") = estimator.T4_K - engine.T4_K;
equation
  engine.alt_m = altitude;
  engine.mach = mach;
  engine.dTisa_K = 0;
  engine.PLA_deg = if time < 10 then 70 else 75;

  // Wear, and a sensor that begins to read high.
  engine.hpc_eff = -0.02 * min(time / 20, 1);
  engine.T45_K_offset = if time < 25 then 0 else 5;
  // Modelica wants an equation for every input.
  engine.fan_eff = 0; engine.fan_flow = 0; engine.lpc_eff = 0;
  engine.lpc_flow = 0; engine.hpc_flow = 0; engine.hpt_eff = 0;
  engine.hpt_flow = 0; engine.lpt_eff = 0; engine.lpt_flow = 0;
  engine.nozzle_area = 0; engine.N1_rpm_offset = 0; engine.Wf_kg_s_offset = 0;
  engine.N2_rpm_offset = 0; engine.P13_Pa_offset = 0; engine.T13_K_offset = 0;
  engine.P25_Pa_offset = 0; engine.T25_K_offset = 0; engine.Ps3_Pa_offset = 0;
  engine.T3_K_offset = 0; engine.P45_Pa_offset = 0; engine.T5_K_offset = 0;
  engine.N1_rpm_gain_error = 0; engine.Wf_kg_s_gain_error = 0; engine.N2_rpm_gain_error = 0;
  engine.P13_Pa_gain_error = 0; engine.T13_K_gain_error = 0; engine.P25_Pa_gain_error = 0;
  engine.T25_K_gain_error = 0; engine.Ps3_Pa_gain_error = 0; engine.T3_K_gain_error = 0;
  engine.P45_Pa_gain_error = 0; engine.T45_K_gain_error = 0; engine.T5_K_gain_error = 0;

  estimator.alt_m = altitude;
  estimator.mach = mach;
  estimator.dTisa_K = 0;
  // Fuel flow comes from the engine too, so that it is of the same instant as the readings.
  connect(engine.Wf_kg_s, estimator.Wf_kg_s);
  connect(engine.N1_rpm, estimator.N1_rpm);
  connect(engine.N2_rpm, estimator.N2_rpm);
  connect(engine.P25_Pa, estimator.P25_Pa);
  connect(engine.T25_K, estimator.T25_K);
  connect(engine.Ps3_Pa, estimator.Ps3_Pa);
  connect(engine.T3_K, estimator.T3_K);
  connect(engine.T45_K, estimator.T45_K);
  annotation (experiment(StopTime = 30, Interval = 0.015));
end EngineWithEstimator;
