"""Print the public names of the packages on the path, with each function's arguments.

After a release, add its lines to tests/released/names.txt:

    cd tests/released && python ../../scripts/released_names.py | sort -u - names.txt -o names.txt
"""

import ast
import importlib.util
from collections.abc import Iterator
from pathlib import Path

PACKAGES = ("amr2", "amr2_edge", "amr2_models", "amr2_server", "amr2_shared")


def names_in(body: list[ast.stmt], prefix: str) -> Iterator[str]:
    for node in body:
        match node:
            case ast.FunctionDef(name=name) if name == "__init__" or name[0] != "_":
                positional = ",".join(each.arg for each in node.args.posonlyargs + node.args.args)
                keywords = ",".join(each.arg for each in node.args.kwonlyargs)
                yield f"{prefix}{name}({positional};{keywords})"
            case ast.ClassDef(name=name) if name[0] != "_":
                yield prefix + name
                yield from names_in(node.body, f"{prefix}{name}.")
            case ast.Assign(targets=[ast.Name(id=name)]) | ast.AnnAssign(target=ast.Name(id=name)):
                if name[0] != "_" and name != "log" and len(name) > 1:
                    yield prefix + name


def main() -> None:
    for spec in filter(None, map(importlib.util.find_spec, PACKAGES)):
        root = Path(str(spec.origin)).parent
        for file in sorted(root.rglob("*.py")):
            module = ".".join(file.relative_to(root.parent).with_suffix("").parts)
            if not module.endswith("__main__"):
                body = ast.parse(file.read_text()).body
                print(*names_in(body, f"{module.removesuffix('.__init__')}:"), sep="\n")


if __name__ == "__main__":
    main()
