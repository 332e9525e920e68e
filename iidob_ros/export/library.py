"""The files of the C library: a `Shield`'s kernels and arrays, and the templates that run them."""

import casadi as ca
import numpy as np

from iidob_ros.core.codegen.kernel import Kernel
from iidob_ros.core.estimation.estimate import Estimate, estimate_layout
from iidob_ros.core.safety import pair_rows, qp, qp_kernel, solution
from iidob_ros.core.safety.barrier_rows import MEMBER
from iidob_ros.core.safety.problem import FAR
from iidob_ros.core.safety.safety_filter import SafetyFilter
from iidob_ros.core.system import System
from iidob_ros.export.holding import HOLDINGS
from iidob_ros.export.program import Program
from iidob_ros.export.text import render_folder
from iidob_ros.models.dynamics.arm import Arm
from iidob_ros.policy.intake import Intake
from iidob_ros.settings.stages import Stages


def library_files(stages: Stages, arm: Arm, name: str) -> dict[str, str]:
    """The text of each file of the package ``name``, by its path. The stages must not have run."""
    program, safety = Program(), stages.safety_filter
    _add_step(program, stages, arm)
    _add_solution(program, safety)
    _add_pairs(program, safety)

    own, pairs = np.arange(len(safety.names)), np.zeros(0, dtype=np.int64)
    if safety.pair_rows is not None:
        pairs = np.repeat(own[safety.pair_place], safety.pair_rows.barrier.counts)
    program.constants(start=stages.model.start)
    program.constants(own_names=np.delete(own, safety.pair_place), pair_names=pairs)
    values = {
        "name": name,
        "joints": arm.joints,
        "barriers": safety.names,
        "interface": stages.model.interface,
    }
    generated = {f"generated/{path}": text for path, text in program.files().items()}
    return render_folder("library", values) | generated


def _add_step(program: Program, stages: Stages, arm: Arm) -> None:
    """What `Shield.step` and the stages' own ``step`` do between their kernels."""
    observer, smoother, safety = stages.observer, stages.disturbance_filter, stages.safety_filter
    system, settings = stages.model.system, stages.settings
    intake, holding = Intake(stages), HOLDINGS[stages.model.interface](stages, arm)
    taken, observed, smoothed = intake.kernel, observer.kernel, smoother.kernel
    estimate = Estimate(system, safety.kernel.inputs["estimate"])
    decided = safety.decision.layout.parts(safety.kernel.outputs["decision"])

    program.arrays(
        **{name: taken.inputs[name] for name in ("dt", "positions", "velocities", "measured")},
        absurd=taken.outputs["absurd"],
        sent=intake.sent,
        observed=observed.outputs["finite"],
        smoothed=smoothed.outputs["finite"],
        nominal=safety.kernel.inputs["nominal"],
        values=decided.values,
        command=decided.command,
        commands=holding.hold.inputs["commands"],
        latched=holding.hold.inputs["latched"],
        pose=holding.pose.inputs["positions"],
        **holding.pose.outputs,
        guess=holding.hold.outputs["guess"],
        previous=holding.coast.inputs["previous"],
        last_resort=holding.coast.outputs["last_resort"],
    )
    program.kernel("intake", taken)
    program.copy("observe", observed.inputs["dt"], taken.inputs["dt"])
    program.copy("observe", observed.inputs["x"], taken.outputs["state"])
    program.copy("observe", observed.inputs["u"], taken.outputs["applied"])
    program.kernel("observe", observed, "observer")
    program.copy("observe", smoothed.inputs["estimate"], observer.estimate.data)
    program.kernel("observe", smoothed, "smoother")
    for kernel in (taken, observed, smoothed):
        program.copy("keep_estimate", kernel.inputs["last"], kernel.outputs["next"])
    program.copy("keep_estimate", estimate.data, smoothed.outputs["next"])

    program.copy("keep_command", safety.memory, safety.kernel.outputs["next"])
    program.copy("keep_command", observer.sent, decided.command)
    program.copy("keep_command", observer.answered, np.ones(1))

    holding.hold.connect(estimate=estimate.data, applied=taken.outputs["applied"])
    holding.hold.connect(nominal=safety.kernel.inputs["nominal"])
    program.kernel("hold", holding.hold)
    program.copy("hold", holding.hold.inputs["place"], holding.hold.outputs["next_place"])
    program.copy("keep_estimate", holding.coast.inputs["reckoned"], estimate.state)
    program.copy("keep_estimate", holding.coast.inputs["fresh"], np.ones(1))
    holding.coast.connect(sent=safety.kernel.outputs["on_time"])
    program.kernel("coast", holding.coast)
    program.copy("coast", holding.coast.inputs["fresh"], np.zeros(1))
    program.copy("coast", holding.coast.inputs["reckoned"], holding.coast.outputs["next"])
    program.kernel("pose", holding.pose)
    report = _report_kernel(system)
    program.kernel("report", report)
    program.arrays(estimate=estimate.data, reported=report.inputs["estimate"], **report.outputs)
    ratios = estimate.layout.slices
    program.defines |= {
        **{name.upper(): ratios[name].start for name in ratios if name.endswith("_ratio")},
        "ESTIMATE_SIZE": estimate.layout.size,
        "PERIOD": stages.sampling.period,
        "GUESS_FOR": holding.guess_for,
        "RESET_GAP": settings["sensor.reset_gap"],
        "MEASURES_VELOCITY": int(settings["sensor.velocity"] == "measured"),
    }


def _report_kernel(system: System) -> Kernel:
    """The estimate and its bound as the commands that would have the same effect."""
    estimate, now = estimate_layout(system).symbols()
    to_command = ca.inv(system.affine(now.state)[1][system.driven, :])
    outputs = {
        "disturbance": to_command @ now.disturbance[system.driven],
        "error_bound": ca.fabs(to_command) @ now.error_bound[system.driven],
    }
    return Kernel({"estimate": estimate}, outputs)


def _add_solution(program: Program, safety: SafetyFilter) -> None:
    found, outputs = safety.solution, safety.kernel.outputs
    problem = found.problem
    program.arrays(**{name: getattr(problem, name) for name in pair_rows.TAKEN})
    program.kernel("filter", safety.kernel)
    program.kernel("conclusion", found.conclusion)
    program.kernel("way_back", found.way_back)
    read = "outcome", "step", "to_brake", "staleness", "next_shift", "centre", "rate", "distance"
    program.arrays(
        **{name: outputs[name] for name in read},
        **{name: found.way_back.outputs[name] for name in ("target", "kept_slack")},
        shift=safety.kernel.inputs["shift"],
    )
    program.defines |= {
        "INPUTS": safety.system.input_size,
        "OWN_START": problem.own.start,
        "LIMITS_START": problem.limits.start,
        "PAIRS_START": problem.pairs.start,
        "ROW_COUNT": problem.pairs.stop,
        "FAR": FAR,
        "NEEDS_SOLVER": qp_kernel.NEEDS_SOLVER,
        "NOT_FINITE": qp_kernel.NOT_FINITE,
        "RETAKES": solution.RETAKES,
        "SCREENS": solution.SCREENS,
        "SOLVES": solution.SOLVES,
        "ITERATIONS": found.daqp.iterations,
        "TOLERANCE": qp.TOLERANCE,
        "RELATIVE_TOLERANCE": qp.RELATIVE_TOLERANCE,
    }


def _add_pairs(program: Program, safety: SafetyFilter) -> None:
    if (pairs := safety.pair_rows) is None:
        program.defines |= {"PAIRS": 0, "BATCH": 0, "ALLOWANCE": 0, "REMEMBERS": 0}
        return
    program.arrays(
        **{f"built_{name}": pairs.built[name] for name in pair_rows.TAKEN},
        clearance=pairs.clearance,
        members=pairs.row_call.members,
        member_table=pairs.members,
        memories=pairs.memories,
        gaps=pairs.gaps.by_pair,
    )
    program.sweeps("screen", *pairs.screen_calls)
    program.sweeps("pair_rows", pairs.row_call, partial=True)
    if pairs.remembers:
        program.sweeps("pair_memories", pairs.memory_call, partial=True)
    program.sweeps("gaps", *pairs.gaps.calls)
    program.defines |= {
        "PAIRS": len(pairs.clearance),
        "BATCH": pair_rows.BATCH,
        "NEAR": pair_rows.NEAR,
        "ALLOWANCE": pairs.allowance,
        "REMEMBERS": int(pairs.remembers),
        "MEMBER_SIZE": MEMBER.size,
        "MEMBER_LAST": MEMBER.slices["last"].start,
    }
