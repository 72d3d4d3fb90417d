"""Lists a release's names and signatures. Run it in a checkout of that release.

A module's line is followed by one line for each of its names. A class's members follow a bar.
A parameter with a default ends in `=`. An attribute that only instances have begins with a dot.
"""

import ast
import inspect
from importlib import import_module
from pathlib import Path


def parameters(function):
    try:
        signature = inspect.signature(function)
    except ValueError:  # A class whose constructor is built in, such as an exception.
        return ["*args"]
    listed = []
    for p in signature.parameters.values():
        if p.kind is p.KEYWORD_ONLY and not any(text.startswith("*") for text in listed):
            listed.append("*")
        stars = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "")
        listed.append(stars + p.name + ("" if p.default is p.empty else "="))
    return listed


def instance_attributes(node):
    return {
        n.attr
        for n in ast.walk(node)
        if isinstance(n, ast.Attribute)
        and isinstance(n.ctx, ast.Store)
        and ast.unparse(n.value) == "self"
    }


def _definitions(body):
    found = {}
    for node in body:
        if isinstance(node, ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef):
            found[node.name] = node
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in getattr(node, "targets", None) or [node.target]:
                found |= {n.id: node for n in ast.walk(target) if isinstance(n, ast.Name)}
    return {n: node for n, node in found.items() if n[0] != "_" or n == "__call__"}


def _entry(owner, name, node):
    if not hasattr(owner, name):
        return f".{name}"
    value = getattr(owner, name)
    if isinstance(node, ast.Assign | ast.AnnAssign) or not callable(value):
        return name
    entry = f"{name}({','.join(parameters(value))})"
    if not isinstance(node, ast.ClassDef):
        return entry
    defined = _definitions(node.body)
    members = [_entry(value, *member) for member in defined.items()]
    members += [f".{n}" for n in sorted(instance_attributes(node) - set(defined)) if n[0] != "_"]
    return " | ".join([entry, " ".join(members)] if members else [entry])


def main():
    for path in sorted(Path("kaibel").rglob("*.py")):
        if "migrations" in path.parts and path.stem != "__init__":
            continue  # Only Alembic can run these.
        module = import_module(".".join(path.with_suffix("").parts).removesuffix(".__init__"))
        print(module.__name__)
        defined = _definitions(ast.parse(path.read_text(encoding="utf-8")).body)
        for name, node in defined.items():
            print("", _entry(module, name, node))
        for name in vars(module).get("__all__", ()):
            if name not in defined:
                print("", name)


if __name__ == "__main__":
    main()
