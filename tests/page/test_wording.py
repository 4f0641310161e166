"""The page says "answer" where the code and the commands say "class"."""

import ast
import re
from pathlib import Path

import amr2_edge

EDGE = Path(amr2_edge.__file__).parent
SPEAK_TO_THE_PAGE = (
    "web/*.py setup/*.py service/**/*.py sensors/alerts.py lanes/remote.py store/example_rows.py "
    "store/labels.py store/setup_steps.py tasks/cells/*.py tasks/circumstances.py "
    "tasks/classes/inside.py tasks/classes/report.py tasks/classes/verdict.py tasks/learning/*.py"
).split()
CLASS = re.compile(r"(?i)\bclass(es)?\b")


def texts_of_script(file):
    code = re.sub(r"(?m)(^| )// .*", "", file.read_text())
    return [re.sub(r"\$\{.*?\}", "", each) for each in re.findall(r'"[^"\n]*"|`[^`]*`', code)]


def texts_of_module(file):
    nodes = list(ast.walk(ast.parse(file.read_text())))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    texts = (n.value for n in nodes if isinstance(n, ast.Constant) and n not in docstrings)
    return [each for each in texts if isinstance(each, str) and not each.startswith("SELECT")]


def test_no_sentence_for_the_page_says_class():
    texts = {file: texts_of_script(file) for file in EDGE.glob("web/static/**/*.js")}
    for pattern in SPEAK_TO_THE_PAGE:
        files = list(EDGE.glob(pattern))
        assert files, pattern
        texts |= {file: texts_of_module(file) for file in files}
    sentences = [(file.name, each) for file, own in texts.items() for each in own if " " in each]
    assert [each for each in sentences if CLASS.search(each[1])] == []
