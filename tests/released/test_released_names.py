"""Guards the two folders beside it: their tests must use all that commit 0dbc5dd released."""

import ast
import dataclasses
import inspect
import re
from collections import defaultdict
from contextlib import suppress
from importlib import import_module
from operator import attrgetter
from pathlib import Path

import mpignep as mg
from mpignep.cli.main import main

#: Parameters in their order. Those after the star are keywords only.
CALLS = {
    "mg.Game": "agents build graph equalities * stacked limit agent_names row_names work name "
    "report weights",
    "mg.Game.from_matrices": "sizes M c lower upper A b equalities",
    "mg.load_game": "folder",
    "mg.Agent": "size cost local A b x0 contribution uses",
    "mg.Agents": "count size cost local A b x0 contribution uses",
    "mg.Quadratic": "Q c cross aggregate",
    "mg.Smooth": "gradient reads lipschitz aggregates",
    "mg.Autodiff": "value reads lipschitz aggregates",
    "mg.Box": "lower upper",
    "mg.L1": "weight center lower upper",
    "mg.Ball": "radius center",
    "mg.Budget": "total lower upper at_least at_most",
    "mg.Polyhedron": "G h lower upper equalities",
    "mg.Prox": "prox",
    "mg.Convex": "value rows jacobian",
    "mg.Solution": "x offsets multipliers usage limits",
    "mg.Report": "figures tables arrays",
    "mg.Table": "columns show",
    "mg.solve": "game method tol * comm steps multipliers graph acceleration max_iter time_limit "
    "start out per_rank checkpoint checkpoint_every resume stall_timeout partition kernels "
    "timings verbose copies",
    "mg.Solver": "game method tol * comm",
    "solver.solve": "start",
    "solver.update": "* limit c b lower upper h",
    "solver.gradient": "x multipliers",
    "solver.equilibrium": "c limit",
    "cournot.build": "agents seed data markets encoding * columns markets_columns decimal",
    "network.build": "agents seed monotonicity",
    "charging.build": "agents seed data grid capacity slope encoding * columns grid_columns power "
    "day timezone dates decimal skip_bad_rows",
    "dispatch.build": "data convention elasticity price owners market_power encoding form",
}
ATTRIBUTES = {
    "Result": "status message warnings iterations residual x multipliers usage limits seconds "
    "history gather",
    "Solver": "solve update gradient equilibrium close",
    "Slopes": "c limit warnings",
    "Solution": "x offsets multipliers usage limits",
    "Report": "figures tables arrays",
    "Table": "columns show",
    "GameError": "",
}
GAME = "--agents --seed --data --set"
EACH_RUN = (
    "--steps --multipliers --acceleration --graph --tol --max-iter --time-limit --stall-timeout "
    "--copies sparse all"
)
#: Each command's flags, and the words that they take.
COMMANDS = {
    "solve": f"{GAME} {EACH_RUN} --method --partition --kernels --out --per-rank --start "
    "--checkpoint --checkpoint-every --resume --timings --quiet -q "
    "cournot network charging dispatch fbf fbhf fb forb newton local paper adaptive consensus "
    "pooled none restarts anderson even work metis auto numpy numba "
    "ring path star complete grid expander",
    "verify": f"{GAME} --tol --gains --max-iter",
    "export": GAME,
    "compare": f"{GAME} {EACH_RUN} --methods --draws --out --format fbf fbhf fb forb default "
    "local paper adaptive consensus pooled none restarts anderson png svg pdf",
    "plot": "--out --format png svg pdf",
    "scale": f"{GAME} {EACH_RUN} --method --partition --kernels --ranks --weak --repeats --graphs "
    "--launcher --run-timeout --out --format --project --latency --bandwidth svg pdf "
    "auto newton",
    "doctor": "--json --stall-timeout",
}
#: The keys or columns of each file that a command writes.
FILES = {
    "summary.json": "format status message warnings iterations methods method from residual "
    "residuals seconds report game settings versions ranks copies row_connectivity files",
    "solution.npz": "x offsets multipliers usage limits equalities",
    "decisions-0.npz": "agents",
    "history.csv": "iteration seconds residual stationarity feasibility complementarity "
    "disagreement gap",
    "graph.npz": "edges weights",
    "report.npz": "firm market quantity",
    "markets.csv": "market supply capacity price multiplier",
    "firms.csv": "firm quantity output profit competitive_output competitive_profit",
    "sales.csv": "firm market quantity price profit",
    "slots.csv": "hour base_load charging capacity price multiplier",
    "vehicles.csv": "name energy cost congestion_charge",
    "stays.csv": "name row arrival departure energy cost congestion_charge",
    "schedule.csv": "name row time power",
    "skipped.csv": "row reason",
    "buses.csv": "bus load generation price competitive_price competitive_load",
    "generators.csv": "generator bus output minimum maximum price cost profit owner "
    "competitive_output",
    "lines.csv": "line from_bus to_bus flow limit multiplier",
    "dc_lines.csv": "dc_line sent received",
    "compare.csv": "method steps draw iteration distance cpu_seconds rounds x_rounds status "
    "reference_residual",
    "scaling.csv": "kind note graph ranks agents hosts runs crowded status iterations connectivity "
    "copies row_connectivity iteration_seconds tolerance_seconds setup_seconds speedup efficiency "
    "computing_seconds exchanging_seconds waiting_seconds stop_tests_seconds imbalance messages "
    "bytes reductions peak_bytes",
}
STATUSES = "converged iteration_limit time_limit interrupted infeasible not_monotone diverged"


def tree_of(folder):
    """All of a folder's files as one module."""
    files = sorted(Path(__file__).with_name(folder).glob("*.py"))
    return ast.parse("\n".join(file.read_text("utf-8") for file in files))


def words_in(text):
    return set(re.findall(r"[\w-]+", text))


def texts_in(tree):
    constants = (node.value for node in ast.walk(tree) if isinstance(node, ast.Constant))
    return " ".join(value for value in constants if isinstance(value, str))


def signature_of(name):
    home, attribute = name.split(".", 1)
    owner = {"mg": mg, "solver": mg.Solver}.get(home) or import_module(f"mpignep.games.{home}")
    parameters = inspect.signature(attrgetter(attribute)(owner)).parameters
    return [parameter for parameter in parameters if parameter != "self"]


def python_gaps():
    nodes = list(ast.walk(tree_of("python")))
    keywords, most_positional = defaultdict(set), defaultdict(int)
    for call in (node for node in nodes if isinstance(node, ast.Call)):
        name = ast.unparse(call.func)
        keywords[name] |= {keyword.arg for keyword in call.keywords}
        most_positional[name] = max(most_positional[name], len(call.args))
    for name, listed in CALLS.items():
        in_order, present = listed.partition("*")[0].split(), signature_of(name)
        if present[: len(in_order)] != in_order:
            yield f"{name} no longer begins with {in_order}"
        if most_positional[name] < len(in_order):
            yield f"no test gives {name} all of {in_order} by position"
        for keyword in words_in(listed):
            if keyword not in present:
                yield f"{name} has lost {keyword}"
            if keyword not in keywords[name]:
                yield f"no test gives {name} the keyword {keyword}"
    read = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    for name, listed in ATTRIBUTES.items():
        kind = getattr(mg, name)
        fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
        present = {*dir(kind), *(field.name for field in fields)}
        yield from (f"{name} has lost {lost}" for lost in words_in(listed) - present)
        yield from (f"no test reads {unread}" for unread in {name, *listed.split()} - read)
    public = {*ATTRIBUTES, *(name.split(".")[1] for name in CALLS if name.startswith("mg."))}
    yield from (f"__all__ has lost {name}" for name in public - set(mg.__all__))


def command_gaps(capfd):
    used = defaultdict(set)
    for test in tree_of("commands").body:
        if isinstance(test, ast.FunctionDef) and test.name.startswith("test_"):
            used[test.name.split("_")[1]] |= words_in(texts_in(test))
    for command, listed in COMMANDS.items():
        with suppress(SystemExit):
            main([command, "--help"])
        offered = words_in(capfd.readouterr().out)
        for word in listed.split():
            if word not in offered:
                yield f"{command} --help has lost {word}"
            if word not in used[command]:
                yield f"no test of {command} uses {word}"


def text_gaps():
    """Parameters of `--set`, files, their keys and statuses are in no help, so only uses count."""
    texts = texts_in(tree_of("commands"))
    for name, listed in CALLS.items():
        if name.endswith(".build"):
            for key in words_in(listed) - {"agents", "seed", "data"}:
                if f"--set {key}=" not in texts:
                    yield f"no test sets {key} of {name} on the command line"
    used = words_in(texts)
    for file, listed in FILES.items():
        if file not in texts:
            yield f"no test opens {file}"
        yield from (f"no test reads {key} of {file}" for key in words_in(listed) - used)
    used |= words_in(texts_in(tree_of("python")))
    yield from (f"no test ends as {status}" for status in words_in(STATUSES) - used)


def test_every_released_name_exists_and_is_used(capfd, monkeypatch):
    # The command would set it for the whole process.
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert [*python_gaps(), *command_gaps(capfd), *text_gaps()] == []
