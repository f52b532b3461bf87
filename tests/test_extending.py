"""Follows "Where to add things" in docs/architecture.md, on a copy of the package."""

import re
import shutil

import numpy as np
import pytest
from running import ROOT, mpignep, solution_of, summary_of, write_script

METHOD = '''
"""Korpelevich's extragradient method."""

from mpignep.methods.method import Method


class Extragradient(Method):
    cost_margin = coupling_margin = 1.5
    x_rounds, dual_rounds = 2, 2

    def __init__(self, operators):
        super().__init__(operators)
        self.u_half, self.Du_half = self.space.vector(), self.space.vector()

    def step(self):
        self.Du = self.operators.forward_backward(self.u, out=self.u_half)
        self.operators.forward(self.u_half, out=self.Du_half)
        self.operators.backward(self.u, self.Du_half, out=self.u_next)

    def line_search_test(self):
        return self.operators.lipschitz_test(self.u, self.Du, self.u_half, self.Du_half)

    def papers_steps(self, constants):
        return (0.9 / (constants.L_F + constants.kappa + constants.L_B),) * 3
'''
RULE = """
from mpignep.operators.space import Steps
from mpignep.tuning.steps.rule import StepRule


class TenthSteps(StepRule):
    def at(self, weight):
        return Steps(self._space.joined(0.1 / max(weight, 1), 0.1 * min(weight, 1), 0.1))
"""
TERM = '''
from dataclasses import dataclass

import numpy as np

from mpignep.model.terms import LocalTerm
from mpignep.problem.reading.terms import Kind, ReadTerm


@dataclass(frozen=True, eq=False)
class Ridge(LocalTerm):
    """The cost Σ weight·x²/2."""

    weight: float


class Ridges(Kind):
    term = Ridge

    def __init__(self, members):
        super().__init__(members)
        self._weight = members.each_variable("weight")

    @classmethod
    def read(cls, term, fields):
        weight = fields.each_variable(term.weight, "weight")
        free = np.full(len(weight), np.inf)
        return ReadTerm(cls, -free, free, {"weight": weight})

    def prox(self, point, step, out, warm):
        out[:] = point / (1 + step * self._weight)

    def project(self, point, step, out):
        out[:] = point
'''
GAME = """
import mpignep as mg


def build(agents: int = 2, total: float = 1.0) -> mg.Game:
    return mg.Game(agents, lambda i: mg.Agent(1, mg.Quadratic(1, -3 - i), A=[[1]]), limit=[total])
"""
#: For each row of the page: NAME, the file's text, and the line. It goes first in the table that
#: the page names, or last in the file.
ADDITIONS = {
    "A method": ("extragradient", METHOD, '    "extragradient": "Extragradient",'),
    "A step rule": ("tenth", RULE, '    "tenth": "TenthSteps",'),
    "A local term": ("ridge", TERM, "from mpignep.operators.terms.ridge import Ridge as Ridge"),
    "A built-in game": ("sharing", GAME, '    "sharing": "agents that share one total",'),
}
#: Agent i pays x²/2 − (3 + i)x, and Σx ≤ 1. So x = 3 + i − λ, with λ = 3.
PLAIN = "game = mg.Game(2, lambda i: mg.Agent(1, mg.Quadratic(1, -3 - i), {}, [[1]]), limit=[1])"


def extend(folder, what):
    """A copy of the package in `folder`, with one more file and line; returns its command."""
    package = shutil.copytree(ROOT / "mpignep", folder / "mpignep")
    page = (ROOT / "docs/architecture.md").read_text()
    row = re.search(rf"^\| {what} \| `(.*?)`.* \| To (?:`(\w+)` in )?`(.*?)` \|$", page, re.M)
    (new, table, register), (name, text, line) = row.groups(), ADDITIONS[what]
    (package / new.replace("NAME", name)).write_text(text)
    lines = (package / register).read_text().splitlines()
    lines.insert(lines.index(f"{table} = {{") + 1 if table else len(lines), line)
    (package / register).write_text("\n".join(lines))
    return lambda *words: mpignep(*words, cwd=folder, env={"PYTHONPATH": str(folder)})


def solved_with_a_break(command, folder, *words):
    """x and λ, from a run that is stopped and resumed."""
    words = *words, "--tol=1e-9", "--checkpoint=saves", "--out=run"
    first = command(*words, "--max-iter=2")
    assert first.returncode == 1, first.stderr
    assert summary_of(folder / "run")["status"] == "iteration_limit"
    second = command(*words, "--resume")
    assert second.returncode == 0, second.stderr
    assert re.search(r"resumed from .* at iteration 2\b", second.stdout + second.stderr)
    solution = solution_of(folder / "run")
    return [*solution["x"], *solution["multipliers"]]


@pytest.mark.parametrize(("what", "option"), [("A method", "method"), ("A step rule", "steps")])
def test_a_method_or_a_step_rule_takes_one_file_and_one_line(what, option, tmp_path):
    command, name = extend(tmp_path, what), ADDITIONS[what][0]
    assert re.search(rf"--{option} (auto\|)?{name}\|", command("--help").stdout)
    game = write_script(tmp_path, PLAIN.format(None))
    found = solved_with_a_break(command, tmp_path, game, f"--{option}={name}")
    np.testing.assert_allclose(found, [0, 1, 3], atol=1e-7)
    assert summary_of(tmp_path / "run")["settings"][option] == name
    compared = command("compare", game, f"--{'methods' if option == 'method' else option}={name}")
    assert compared.returncode == 0, compared.stderr
    assert name in compared.stdout.lower()


def test_a_local_term_takes_one_file_and_one_line(tmp_path):
    command = extend(tmp_path, "A local term")
    game = write_script(tmp_path, PLAIN.format("mg.Ridge(1)"))
    # Now 2x = 3 + i − λ.
    found = solved_with_a_break(command, tmp_path, game)
    np.testing.assert_allclose(found, [0.25, 0.75, 2.5], atol=1e-7)
    checked = command("verify", game, "run")
    assert checked.returncode == 0, checked.stdout + checked.stderr
    refused = command("export", game, "folder")
    assert (refused.returncode, (tmp_path / "folder").exists()) == (2, False)
    assert "agent 0: its local term is a Ridge, which a game folder cannot hold" in refused.stderr


def test_a_built_in_game_takes_one_file_and_one_line(tmp_path):
    command = extend(tmp_path, "A built-in game")
    assert re.search(r"\bsharing\b", command("--help").stdout)
    found = solved_with_a_break(command, tmp_path, "sharing", "--agents=3", "--set", "total=4.5")
    np.testing.assert_allclose(found, [0.5, 1.5, 2.5, 2.5], atol=1e-7)
