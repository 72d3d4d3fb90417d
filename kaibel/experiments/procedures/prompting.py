"""Asks a person to do something or to enter a value, and waits for the answer."""

from collections.abc import Generator

from kaibel.control.alarm_conditions import PROMPT
from kaibel.experiments.plans.steps import Prompt
from kaibel.experiments.procedures.step_context import StepContext


def ask(context: StepContext, step: Prompt) -> Generator[None, None, bool]:
    """Returns whether the answer came in time. The column runs on as it is meanwhile."""
    context.prompts_asked += 1
    prompt = context.prompt = step.opened(context.prompts_asked, context.case)
    context.rehearsal_answer, context.due_s = step.default, context.now_s + step.timeout
    context.show(prompt.text)
    context.record_event("prompt", prompt.text, prompt.name or "")

    def is_answered() -> bool:
        if context.prompt:
            context.alarms[PROMPT] = f"The plan waits for you: {prompt.text}"
        return context.prompt is None

    try:
        return (yield from context.until(is_answered, step.timeout))
    finally:
        context.prompt = None
