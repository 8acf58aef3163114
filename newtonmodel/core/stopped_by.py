"""Every value of `Report.stopped_by`. The API reference prints this table, and a test compares it with the source."""

STOPPED_BY: dict[str, str] = {
    # Solved
    "optimality conditions": "The point meets the optimality conditions to `tol`.",
    "Newton decrement": "`penalty` has minimised a penalty function: Newton's step promises no further decrease.",
    "gap": "A search over integers has proved that no point is better by more than `mip_rel_gap` or `mip_abs_gap`.",
    "no open node": "A search over integers has dealt with every node. The status and the message say what it found.",
    # Nearly solved
    "acceptable_tol": "Progress ended at a point that is optimal to `acceptable_tol`, but not to `tol`.",
    "step_tol": "A step changed no variable by more than `step_tol`, before `tol` was met.",
    "objective_tol": "A step changed the objective by less than `objective_tol`, before `tol` was met.",
    "xtol": "Whole Newton steps converged to SciPy's `xtol`. `minimize` and `root` count this as success.",
    "ftol": "As `acceptable_tol`, under the name of a SciPy method for which `minimize` counts that as success.",
    "least_norm": "`penalty` found an optimum of the LP, but could not verify one of least norm.",
    # Infeasible
    "bounds": "A variable's bounds cannot hold: they cross, or it is fixed outside them.",
    "crossed limits": "The lower limit of a constraint or a variable is above its upper limit.",
    "constant row": "A constraint has no free variable, and does not hold.",
    "least violation": "The violation reached a local minimum above zero. That suggests a conflict, but is no proof.",
    "Farkas certificate": "A weighted sum of linear constraints and bounds is a contradiction.",
    # Unbounded
    "diverging_iterates_tol": "The objective kept improving as feasible points ran away, or approached a pole.",
    "ray": "The LP is feasible, and its objective improves forever along `certificate.ray`.",
    # Stopped from outside
    "max_iter": "The limit on the number of steps was reached.",
    "mip_max_nodes": "The limit on the number of nodes was reached.",
    "maxfun": "The limit on the calls of a plain function, SciPy's `maxfun` or `maxfev`, was passed.",
    "max_wall_time": "The time limit was reached.",
    "callback": "The callback asked to stop.",
    "Ctrl-C": "The user interrupted the solve.",
    # Failed
    "no progress": "No step improved the point any more, and it is not optimal.",
    "second-order conditions": 'With `globalization="none"`, Newton\'s steps reached a saddle or the wrong extreme.',
    "huge limits": "The solution passes a limit of 1e20 or more, which was taken to be infinite.",
    "round-off": "The finite differences of a plain function are too rough to check the last point.",
    "arithmetic error": "The method's own arithmetic failed, as it can on data near the limits of floating point.",
    "undefined model": "No point was found at which the model's functions and derivatives exist.",
}
