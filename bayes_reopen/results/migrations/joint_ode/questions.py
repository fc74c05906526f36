"""How a saved fit runs forward, and where its refits come from."""

from bayes_reopen.modelling.questions import Questions
from bayes_reopen.results.migrations.joint_ode import future, today

QUESTIONS = Questions(estimator=today.estimator_of, future=future.future, feedback=future.feedback)
