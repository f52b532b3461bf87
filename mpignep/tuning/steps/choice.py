"""From the `steps` of the settings to a rule."""

from importlib import import_module

from mpignep.operators.system import System
from mpignep.tuning.equilibration import Scaling
from mpignep.tuning.steps import STEP_RULES
from mpignep.tuning.steps.explicit import ExplicitSteps
from mpignep.tuning.steps.long import LongSteps
from mpignep.tuning.steps.rule import Stepper, StepRule

#: A rule's name, or ρ, σ and τ.
Choice = str | tuple[float, float, float]


def rule_class(choice: Choice) -> type[StepRule]:
    if not isinstance(choice, str):
        return ExplicitSteps
    found: type[StepRule] = getattr(
        import_module(f"mpignep.tuning.steps.{choice}"), STEP_RULES[choice]
    )
    return found


def default_choice(system: System, needs_cocoercivity: bool) -> str:
    # A Lipschitz constant says nothing of cocoercivity.
    gradient = system.gradient
    known = gradient.is_affine or (gradient.has_constants and not needs_cocoercivity)
    return "local" if known and not system.block.has_nonlinear_rows else "adaptive"


def make_rule(
    choice: Choice, system: System, method: Stepper, scaling: Scaling, long_steps: bool
) -> StepRule:
    """Collective."""
    if not isinstance(choice, str):
        return ExplicitSteps(system, method, scaling, choice)
    if long_steps and method.takes_long_steps and choice == "local" and system.is_affine:
        return LongSteps(system, method, scaling)
    return rule_class(choice)(system, method, scaling)
