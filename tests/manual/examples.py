"""Runs the examples of a page of the manual.

In order, and in the current folder: a block after `<!-- file: NAME -->` is written to that file, `console` blocks are
run as commands, and `python` blocks as one script. `sh` and `py` blocks are too slow, or start other programs.
"""

import re
import shlex
from pathlib import Path

from typer.testing import CliRunner

from run_sim import app

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
BLOCK = re.compile(r"^(?:<!-- file: (.+?) -->\n+)?```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def examples(text):
    return [(name, kind, body) for name, kind, body in BLOCK.findall(text) if name or kind in ("console", "python")]


def run_examples(page, stand_ins=None):
    """`stand_ins` replace what only the reader has, such as the address of a cluster."""
    text = page.read_text("utf-8")
    for theirs, ours in (stand_ins or {}).items():
        assert theirs in text
        text = text.replace(theirs, ours)
    names = {"__name__": "example"}
    for name, kind, body in examples(text):
        if name:
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_text(body, "utf-8")
        elif kind == "python":
            exec(compile(body, page.name, "exec"), names)
        else:
            for line in re.findall(r"^\$ (.*)", body.replace("\\\n", " "), re.MULTILINE):
                program, *arguments = shlex.split(line, comments=True)
                assert program == "gridhorizon"
                result = CliRunner().invoke(app, arguments, catch_exceptions=False)
                print(f"$ {line}\n{result.output}")
                assert result.exit_code == 0, line
