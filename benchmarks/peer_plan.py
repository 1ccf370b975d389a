"""The adhesive bond plan by surpyval's planner. It imports nothing of jaxalt."""

import json
import math
import time

if __name__ == "__main__":
    from surpyval import Weibull, life_models
    from surpyval.test_planning import accelerated_test_plan

    law = {"a": 0.726 / 8.617333262e-5, "b": math.exp(-16.71810248)}
    test = {"use_stress": 323.15, "high_stress": 393.15, "n": 300, "censor_time": 183}
    seconds = []
    for _ in range(3):
        start = time.perf_counter()
        plan = accelerated_test_plan(Weibull, life_models.Arrhenius, law, 1.667, **test)
        seconds.append(time.perf_counter() - start)
    found = {"low level, C": plan.stresses[0] - 273.15, "share": plan.fractions[0]}
    print(json.dumps({**found, "se": plan.standard_error, "seconds": seconds}))
