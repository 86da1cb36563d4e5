"""Read a worked example, which is plain Markdown, as a notebook for the manual's build to run."""

import os
import re
import subprocess

from nbformat import NotebookNode, v4

_CODE = re.compile(r"^```(python|sh)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def read(text: str) -> NotebookNode:
    """Make a cell of each block of code. A shell's is shown as written, with what it prints."""
    cells, end = [], 0
    for block in _CODE.finditer(text):
        language, code = block[1], block[2].strip()
        if language == "python":
            cells += [v4.new_markdown_cell(text[end : block.start()]), v4.new_code_cell(code)]
        else:
            call = f"from tools.examples import shell; shell({code!r})"
            hidden = v4.new_code_cell(call, metadata={"tags": ["remove-input"]})
            cells += [v4.new_markdown_cell(text[end : block.end()]), hidden]
        end = block.end()
    return v4.new_notebook(cells=[*cells, v4.new_markdown_cell(text[end:])])


def shell(command: str) -> None:
    """Print a command's standard output, or raise with its error."""
    # A notebook's kernel forces colour, which would bring every frame of a progress bar.
    plain = {name: value for name, value in os.environ.items() if "COLOR" not in name}
    done = subprocess.run(command, shell=True, env=plain, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command} failed: {done.stdout}{done.stderr}")
    # Only a first build would have the progress of compiling.
    print(re.sub(r"(?m)^Compiling.*\n", "", done.stdout), end="")
