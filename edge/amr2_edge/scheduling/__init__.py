"""Choose a model for each job so that accuracy is highest and every lane ends by the deadline.

A problem goes in and a schedule comes out. This package loads no model and reads no clock.

>>> models = [Model("small", 0.4, "edge"), Model("large", 0.8, "server")]
>>> plan(Problem(0.3, models, [[0.01, 0.28], [0.01, 0.38]])).assignment
('large', 'small')
"""

from amr2_edge.scheduling.own import PolicyError
from amr2_edge.scheduling.policies import POLICIES, plan, workable_deadline
from amr2_edge.scheduling.problem import EDGE, InfeasibleError, Model, Problem, Schedule
from amr2_edge.scheduling.problem_file import parse_problem
from amr2_edge.scheduling.relaxation import Relaxation, SolverError
from amr2_edge.scheduling.solvers import relax

__all__ = [
    "EDGE",
    "POLICIES",
    "InfeasibleError",
    "Model",
    "PolicyError",
    "Problem",
    "Relaxation",
    "Schedule",
    "SolverError",
    "parse_problem",
    "plan",
    "relax",
    "workable_deadline",
]
