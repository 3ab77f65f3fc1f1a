"""The figures of docs/engine.md, and those of C-MAPSS's failure modes in docs/accuracy.md.

    python benches/engine_validation.py [npss] [pycycle] [cmapss] [envelope] [control]

The first three read outside data from the folder that GASPATH_DATA names.
"""

import itertools
import json
import os
import sys
from pathlib import Path

import numpy as np
import polars as pl

import gaspath
from gaspath import Turbofan

FOOT, POUND, PSI, RANKINE, POUND_FORCE = 0.3048, 0.45359237, 6894.757293, 5 / 9, 4.4482216
HORSEPOWER, BTU_PER_POUND = 745.69987, 2326.0

# From the design page of NASA's public JT9D model in T-MATS; 18,400 Btu/lb is NPSS's default fuel.
JT9D = {
    "point": {
        "dTisa_K": 27 * RANKINE,
        "air_flow_kg_s": 1539.2 * POUND,
        "bypass_ratio": 5.2751,
        "T4_K": 2730 * RANKINE,
    },
    "fan": {
        "pressure_ratio": 1.603,
        "efficiency": 0.9038,
        "stall_margin_pct": 16.18,
        "map_speed": 0.927,
    },
    "lpc": {
        "pressure_ratio": 2.25,
        "efficiency": 0.8658,
        "stall_margin_pct": 22.36,
        "map_speed": 0.927,
    },
    "hpc": {
        "pressure_ratio": 5.679,
        "efficiency": 0.8625,
        "stall_margin_pct": 19.97,
        "map_speed": 1.0,
    },
    "burner": {"efficiency": 0.994, "heating_value_J_kg": 18400 * BTU_PER_POUND},
    "hpt": {"efficiency": 0.9144},
    "lpt": {"efficiency": 0.9288},
    "low_spool": {"speed_rpm": 3750},
    "high_spool": {"speed_rpm": 8000},
    "losses": {
        "inlet": 0.008,
        "fan_to_lpc": 0.0025,
        "lpc_to_hpc": 0.0025,
        "burner": 0.055,
        "hpt_to_lpt": 0.005,
        "core_exhaust": 0.01,
        "bypass": 0.0075,
    },
    "bleeds": [{"to": "hpt_inlet", "fraction": 0.055}, {"to": "hpt_exit", "fraction": 0.035}],
    "exhaust": {"velocity_coefficient": 0.998},
}

# Our name: NPSS's column, and its unit in SI.
NPSS_COLUMNS = (
    {f"P{n}_Pa": (f"Pt{n}_psia", PSI) for n in (13, 25, 3, 45, 5)}
    | {f"T{n}_K": (f"Tt{n}_degR", RANKINE) for n in (13, 25, 3, 4, 45, 5)}
    | {"N2_rpm": ("N2_rpm", 1.0), "W2_kg_s": ("W2_lbm_s", POUND)}
    | {"Fn_N": ("Fn_lbf", POUND_FORCE), "Wf_kg_s": ("Wf_lbm_h", POUND / 3600)}
)


def npss_errors(data, file):
    """Relative errors at equal N1, where thrust is at least half the most at that condition."""
    condition = ["alt_ft", "mach", "dTamb_degR"]
    rows = (
        pl.read_csv(data / "jt9d_npss" / file)
        .unique([*condition, "N1_rpm"], maintain_order=True)
        .filter(pl.col("Fn_lbf") >= 0.5 * pl.col("Fn_lbf").max().over(condition))
    )
    ours = Turbofan(JT9D).steady(
        alt_m=rows["alt_ft"] * FOOT,
        mach=rows["mach"],
        dTisa_K=rows["dTamb_degR"] * RANKINE,
        N1_rpm=rows["N1_rpm"],
    )
    errors = {
        name: ours[name] / (rows[column].to_numpy() * unit) - 1
        for name, (column, unit) in NPSS_COLUMNS.items()
    }
    return errors, rows.with_columns(in_range=ours["in_range"])


def pycycle_engine(data):
    """Our engine, from the inputs of pyCycle's design point."""
    point = json.loads((data / "pycycle_hbtf" / "design_point.json").read_text())
    given, sized = point["inputs"], point["outputs"]
    # The two bleeds behind the HPC are fractions of what is left after those within it.
    within = {"lpt_inlet": "hpc.cool1", "lpt_exit": "hpc.cool2", "overboard": "hpc.cust"}
    behind = {"hpt_inlet": "bld3.cool3", "hpt_exit": "bld3.cool4"}
    bleeds = [
        {"to": to, "fraction": given[f"{key}:frac_W"], "work_fraction": given[f"{key}:frac_work"]}
        for to, key in within.items()
    ]
    left = 1 - sum(bleed["fraction"] for bleed in bleeds)
    bleeds += [{"to": to, "fraction": left * given[f"{key}:frac_W"]} for to, key in behind.items()]
    ducts = {"fan_to_lpc": "duct4", "lpc_to_hpc": "duct6", "burner": "burner"}
    ducts |= {"hpt_to_lpt": "duct11", "core_exhaust": "duct13", "bypass": "duct15"}
    compressors = {
        name: {
            "pressure_ratio": given[f"{name}.PR"],
            "efficiency": given[f"{name}.eff"],
            "map_speed": sized[f"{name}_NcMap"],
        }
        for name in ("fan", "lpc", "hpc")
    }
    return Turbofan(
        compressors
        | {name: {"efficiency": given[f"{name}.eff"]} for name in ("hpt", "lpt")}
        | {
            "point": {
                "alt_m": sized["alt_m"],
                "mach": sized["mach"],
                "air_flow_kg_s": sized["W2_kg_s"],
                "bypass_ratio": sized["BPR"],
                "T4_K": sized["T4_K"],
            },
            # pyCycle's fuel enters with no enthalpy of formation, which makes it this much richer.
            "burner": {"efficiency": 1.0, "heating_value_J_kg": 44.84e6},
            "low_spool": {"speed_rpm": given["LP_Nmech"]},
            "high_spool": {
                "speed_rpm": given["HP_Nmech"],
                "offtake_W": given["hp_shaft.HPX"] * HORSEPOWER,
            },
            "losses": {name: given[f"{duct}.dPqP"] for name, duct in ducts.items()}
            | {"inlet": 1 - given["inlet.ram_recovery"]},
            "bleeds": bleeds,
            "exhaust": {"velocity_coefficient": given["byp_nozz.Cv"]},
        }
    )


def influence_vectors(data):
    """Ours and pyCycle's, in % per %, by point, held quantity and health parameter."""
    engine, folder = pycycle_engine(data), data / "pycycle_hbtf"
    bases = pl.read_csv(folder / "influence_base_points.csv").rows_by_key("point", named=True)
    unit = {"N": "rpm", "P": "Pa", "T": "K", "F": "N", "W": "kg_s"}
    vectors = {}
    for row in pl.read_csv(folder / "influence_coefficients.csv").iter_rows(named=True):
        point, held, health = key = row.pop("point"), row.pop("held"), row.pop("health")
        base, setting = bases[point][0], f"{held}_{unit[held[0]]}"
        ours = engine.steady(
            alt_m=base["alt_m"],
            mach=base["mach"],
            health={health: [-0.01, 0.0, 0.01]},
            **{setting: base[setting]},
        )
        less, new, more = np.array([ours[f"{name}_{unit[name[0]]}"] for name in row]).T
        vectors[key] = 50 * (more - less) / new, np.array(list(row.values()))
    return vectors


def cmapss_losses(data, name):
    """Each unit's estimated loss of fan and HPC efficiency at its last flight."""
    table = gaspath.estimate(data / "cmapss" / f"train_{name}.txt", "cmapss").table
    last = pl.DataFrame(table).group_by("unit", maintain_order=True).last()
    worse = pl.when(pl.col("fan_eff") < pl.col("hpc_eff")).then(pl.lit("fan"))
    last = last.with_columns(pl.col("unit").cast(int), found=worse.otherwise(pl.lit("HPC")))
    if name != "FD003":
        return last.with_columns(mode=pl.lit("HPC"))
    labels = pl.read_csv(data / "cmapss" / "derived" / "eol_shift_per_unit_pct.csv")
    return last.join(labels.filter(set=name).select("unit", "mode"), on="unit")


def cold_trims(design, altitudes=9, machs=7, levers=9):
    """Over the envelope, new to fully worn: whether each point is on the maps, and how well a
    cold trim by fuel flow returns to the fan speed that gave that fuel flow."""
    engine, on_maps, errors = Turbofan(design), [], []
    for alt_m, mach, lever, life in itertools.product(
        np.linspace(0, 40_000 * FOOT, altitudes),
        np.linspace(0, 0.85, machs),
        np.linspace(40, 80, levers),
        (0.0, 0.5, 1.0),
    ):
        # A call of `steady` starts its first point from cold.
        where = {"alt_m": alt_m, "mach": mach, "health": engine.worn(life)}
        point = engine.steady(PLA_deg=lever, **where)
        again = engine.steady(Wf_kg_s=point["Wf_kg_s"], **where)
        on_maps.append(point["in_range"])
        errors.append(abs(again["N1_rpm"] / point["N1_rpm"] - 1))
    return np.array(on_maps), np.array(errors)


SEVEN = ("N1_rpm", "N2_rpm", "P25_Pa", "T25_K", "Ps3_Pa", "T3_K", "T45_K")
ELEVEN = (*SEVEN, "P13_Pa", "T13_K", "P45_Pa", "T5_K")


def onboard_filter(engine, sensors):
    """An extended Kalman filter that starts from half-worn health."""
    model = engine.model("transient", sensors=sensors, outputs=["Fn_N", "T4_K", "SM_HPC_pct"])
    nominal = np.array([sensor.nominal for sensor in model.signature.sensors])
    sd = nominal * [0.0005 if name.startswith("N") else 0.002 for name in sensors]
    return gaspath.KalmanFilter(
        model,
        Q=np.r_[0.1, 0.1, np.full(10, 2e-5)] ** 2,
        R=sd**2,
        P0=np.r_[50, 150, np.full(10, 0.01)] ** 2,
        x0=dict(zip(model.names[2:], engine.worn(0.5), strict=True)),
        hold_inputs=True,
    )


SLAMS = {
    "take-off": {"alt_m": 0.0, "mach": 0.0, "levers": (40, 80)},
    "cruise": {"alt_m": 10_668.0, "mach": 0.8, "levers": (45, 76)},
}


def slam(engine, health, estimator, alt_m, mach, levers, seed=0):
    """The response to a step of the power lever, beside a new engine's steady thrust."""
    t_s = np.arange(0, 30, 0.015)
    where = {"alt_m": alt_m, "mach": mach}
    lever = np.where(t_s < 10, *levers)
    _, truth = engine.transient(
        t_s, PLA_deg=lever, health=health, estimator=estimator, seed=seed, **where
    )
    thrust = truth["Fn_N"].to_numpy() / engine.steady(PLA_deg=levers[1], **where)["Fn_N"]
    final = thrust[t_s > 27].mean()
    return {
        "thrust error, %": 100 * (final - 1),
        "to 95 % of it, s": t_s[np.argmax(thrust > 0.95 * final)] - 10,
        "peak T4, K": truth["T4_K"].max(),
        "least stall margin, %": truth["SM_HPC_pct"].min(),
    }


def cosine(a, b):
    return a @ b / (np.linalg.norm(a) * np.linalg.norm(b))


def outside_data():
    if "GASPATH_DATA" not in os.environ:
        sys.exit("set GASPATH_DATA to the folder of outside engine data")
    return Path(os.environ["GASPATH_DATA"])


def table(header, rows):
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(row) + " |")
    print()


def npss():
    for file in ("jt9d_gastbl.csv", "jt9d_janaf.csv"):
        errors, rows = npss_errors(outside_data(), file)
        print(f"{file}: {len(rows)} points, {rows['in_range'].sum()} on our maps\n")
        table(
            ["error, %", *(name.split("_")[0] for name in errors)],
            [
                [label, *(f"{100 * statistic(np.abs(e)):.1f}" for e in errors.values())]
                for label, statistic in [("median", np.median), ("worst", np.max)]
            ],
        )
        worst = rows.row(int(np.abs(errors["Wf_kg_s"]).argmax()), named=True)
        print("worst fuel flow at", {key: worst[key] for key in ("alt_ft", "mach", "fan_NcMap")})


def pycycle():
    vectors = influence_vectors(outside_data())
    cases = [(point, held) for point in ("SLS", "cruise_part") for held in ("Wf", "N1")]

    def cell(ours, theirs):
        return f"{cosine(ours, theirs):.3f} ({np.linalg.norm(ours) / np.linalg.norm(theirs):.2f})"

    table(
        ["cosine (ratio of lengths)", *(f"{point}, {held} held" for point, held in cases)],
        [
            [health, *(cell(*vectors[point, held, health]) for point, held in cases)]
            for health in dict.fromkeys(key[2] for key in vectors)
        ],
    )


def cmapss():
    rows = []
    for name in ("FD001", "FD002", "FD003"):
        for (mode,), units in (
            cmapss_losses(outside_data(), name).sort("mode").group_by("mode", maintain_order=True)
        ):
            health = units.select("fan_eff", "fan_flow", "hpc_eff", "hpc_flow").median().row(0)
            right = f"{(units['found'] == mode).sum()} of {len(units)}"
            rows.append([name, mode, right, *(f"{100 * value:.1f}" for value in health)])
    table(["set", "mode", "found", "fan_eff", "fan_flow", "hpc_eff", "hpc_flow"], rows)


def envelope():
    rows = []
    for design in ("separate", "mixed", "cmapss"):
        on_maps, errors = cold_trims(design)
        rows.append([design, str(len(errors)), str(on_maps.sum()), f"{errors.max():.0e}"])
    table(["design", "points solved", "on the maps", "worst disagreement in N1"], rows)


def control(engines=10):
    engine, rng = Turbofan(), np.random.default_rng(100)
    fleet = engine.worn() * rng.uniform(0.4, 1.6, (engines, 10))
    rows = []
    for case, where in SLAMS.items():
        runs = {
            "new, on fan speed": [slam(engine, None, None, **where)],
            "worn, on fan speed": [slam(engine, health, None, **where) for health in fleet],
        }
        for sensors in (ELEVEN, SEVEN):
            runs[f"worn, on estimates from {len(sensors)} sensors"] = [
                slam(engine, health, onboard_filter(engine, sensors), seed=seed, **where)
                for seed, health in enumerate(fleet)
            ]
        for name, results in runs.items():
            frame = pl.DataFrame(results)
            spans = [dict.fromkeys(f"{v:z.1f}" for v in (c.min(), c.max())) for c in frame]
            rows.append([case, name, *(" to ".join(span) for span in spans)])
    table(["slam", "engine", *frame.columns], rows)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (npss, pycycle, cmapss, envelope, control)}
    for name in sys.argv[1:] or studies:
        studies[name]()
