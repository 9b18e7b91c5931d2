"""Print the package's names and their arguments, for tests/stored/names-VERSION.txt. Run it at each release."""

import ast
import sys
from pathlib import Path


def with_arguments(name, arguments):
    return f"{name}({','.join(argument for argument in arguments if argument not in ('self', 'cls'))})"


def names(body, prefix=""):
    for node in body:
        if isinstance(node, ast.FunctionDef):
            is_property = any("property" in ast.unparse(decorator) for decorator in node.decorator_list)
            arguments = [argument.arg for argument in (*node.args.args, *node.args.kwonlyargs)]
            yield prefix + (node.name if is_property else with_arguments(node.name, arguments))
        elif isinstance(node, ast.ClassDef):
            fields = [line.target.id for line in node.body if isinstance(line, ast.AnnAssign)]
            is_record = any(
                word in ast.unparse(part) for part in (*node.decorator_list, *node.bases) for word in RECORDS
            )
            is_whole = fields and is_record and all(ast.unparse(base) in RECORDS for base in node.bases)
            yield with_arguments(node.name, fields) if is_whole else node.name
            yield from names(node.body, f"{node.name}.")
        elif isinstance(node, ast.Assign) or (isinstance(node, ast.AnnAssign) and not prefix):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            found = (part for target in targets for part in ast.walk(target) if isinstance(part, ast.Name))
            yield from (prefix + part.id for part in found)


def is_public(entry):
    return all(not part.startswith("_") or part == "__init__" for part in entry.partition("(")[0].split("."))


RECORDS = ("dataclass", "NamedTuple")

if __name__ == "__main__":
    root = Path(sys.argv[1])
    for path in sorted((root / "paramhunt").rglob("*.py")):
        module = ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
        print(module, *filter(is_public, names(ast.parse(path.read_text(encoding="utf-8")).body)))
