"""Inner passes to a relative error of 1e-6, with and without an accelerator."""

import proxel
from benchmarks.linear.race import OPTIMA, TARGET
from benchmarks.linear.workloads import WORKLOADS
from proxel import losses, penalties

if __name__ == "__main__":
    for workload in ("fashion-logistic", "wordnet-logistic"):
        w, goal = WORKLOADS[workload](), OPTIMA[workload] * (1 + TARGET)
        problem = proxel.LinearProblem(w.X, w.y, losses.Logistic(), penalties.L2(w.l2))
        for name in ("miso", "catalyst-miso", "qning-miso"):
            result = proxel.solve(problem, name, callback=lambda x: None)
            passes = next(record.nit for record in result.history if record.fun <= goal)
            print(f"{workload:20}{name:16}{passes:5}", flush=True)
