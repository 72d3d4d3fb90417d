import pytest

from kaibel.experiments.records.archive import Archive
from kaibel.experiments.runtime.commands import QueuePlan
from kaibel.experiments.runtime.runner import Runner
from kaibel.supervisor.actors import Actor
from kaibel.testing import Bench

OPERATOR = Actor("operator", "operator")


class Lab:
    """A bench with a runner. Plans are given as the TOML of their steps."""

    def __init__(self, directory, rig, *, real=False, followers=(), **options):
        self.bench = Bench(rig, estimate=False, **options)
        self.archive = Archive(directory, live=False, reports=False)
        simulator = None if real else self.bench.simulated
        self.runner = Runner(self.bench.supervisor, self.archive, simulator, 1)
        for follower in (*followers, self.runner.follow):
            self.bench.supervisor.attach(follower)
        self.run, self.do = self.bench.run, self.bench.do

    def queue(self, steps, cleanup="", heading=""):
        text = f'format = 1\nname = "Test"\n{heading}\nsteps = [{steps}]\ncleanup = [{cleanup}]'
        outcome = self.do(QueuePlan(self.runner, self.runner.prepare(text, "plan", OPERATOR)))
        assert outcome.accepted, outcome.message
        return outcome.new

    def finish(self, number=1, within_s=1000):
        for _ in range(within_s):
            if self.info(number).has_ended:
                break
            self.run(1)
        return self.info(number)

    def info(self, number=1):
        return self.runner.runs[number]

    def value(self, tag):
        return self.bench.snapshot.tags[tag].value

    @property
    def alarms(self):
        return {alarm.name: alarm.message for alarm in self.bench.snapshot.alarms}

    @property
    def notes(self):
        return [event.message for event in self.bench.events if event.kind == "note"]

    @property
    def is_off(self):
        return not any(self.bench.simulated.truth().outputs.values())


@pytest.fixture
def make_lab(tmp_path, rig):
    return lambda rig=rig, **options: Lab(tmp_path, rig, **options)


@pytest.fixture
def lab(make_lab):
    return make_lab()
