"""Tie a sentence of a notebook to a check, which runs in the notebook's kernel after its last cell.

A check's parameters are names that the notebook has defined. One called ``answer_2`` holds instead
the names left by running the answer to exercise 2, with the value of its last line as ``shown``.
"""

import ast
import inspect
import re
import traceback
from collections import defaultdict
from types import SimpleNamespace

import nbformat

CLAIMS = defaultdict(list)


def says(number, *quotations):
    """Register a check of the words that are quoted from the notebook of that number."""
    return lambda check: CLAIMS[number].append((quotations, check))


def prose_of(path):
    cells = nbformat.read(path, 4).cells
    return "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")


def answers_of(path):
    """Return the code of each answer that has some, by the name that a check asks for."""
    parts = re.split(r"^\*\*(\d)\.\*\*", prose_of(path).partition("## Exercises")[2], flags=re.M)
    blocks = (re.findall(r"```python\n(.*?)```", text, flags=re.S) for text in parts[2::2])
    return {f"answer_{k}": code[0] for k, code in zip(parts[1::2], blocks, strict=True) if code}


def run_answer(code, names):
    tree = ast.parse(code)
    last = tree.body.pop().value if isinstance(tree.body[-1], ast.Expr) else ast.Constant(None)
    names = dict(names)
    exec(compile(tree, "<answer>", "exec"), names)
    shown = eval(ast.unparse(last), names)
    return SimpleNamespace(**names | {"shown": shown})


def check_all(path, names):
    """Run every check of a notebook, and name all the sentences that its results contradict."""
    answers, known, failures = answers_of(path), dict(names), []
    for quotations, check in CLAIMS[path.name[:2]]:
        wanted = inspect.signature(check).parameters
        try:
            for name in wanted.keys() & answers.keys() - known.keys():
                known[name] = run_answer(answers[name], names)
            check(*(known[name] for name in wanted))
        except Exception as error:
            told = traceback.TracebackException.from_exception(error, limit=-1, capture_locals=True)
            failures.append(f"{quotations}\n{''.join(told.format())[:2000]}")
    assert not failures, "\n".join(failures)
