"""YAML as users mean it: `19:00` is a time, `1e4` and `010` are numbers, `no` is a word, and a name stays as typed."""

import re
from pathlib import Path
from typing import Any, ClassVar

import yaml

from grid.errors import InputError
from grid.files import decode, read_bytes

MAX_FILE_MB = 10
MAX_VALUES = 1_000_000  # after aliases are expanded
MAX_DEPTH = 32

_TAG = "tag:yaml.org,2002:"
_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?\d[\d_]{0,30}",
    "float": r"[-+]?(\d[\d_]*\.?\d*|\.\d+)([eE][-+]?\d+)?|[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)",
    "merge": r"<<",
}
# The keys whose values are names, however much they look like numbers.
_NAMING_KEYS = {"name", "site", "unit", "sheet", "columns", "time_column"}


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}  # type: ignore[misc]


class _Dumper(yaml.SafeDumper):
    """Quotes text that either this reader or a YAML 1.1 reader would take for something else."""


for _name, _pattern in _SCALARS.items():
    for _kind in (_Loader, _Dumper):
        _kind.add_implicit_resolver(_TAG + _name, re.compile(f"^(?:{_pattern})$", re.ASCII), None)
_Loader.add_constructor(_TAG + "int", lambda _, node: int(node.value.replace("_", "")))


def _count_values(node: yaml.Node, label: str, counted: dict[int, int], depth: int = 0) -> int:
    """The size of the document with its aliases expanded, found without expanding them."""
    if depth > MAX_DEPTH:
        raise InputError(f"{label}: values are nested over {MAX_DEPTH} deep, or an alias contains itself")
    if id(node) not in counted:
        children = node.value if isinstance(node, yaml.SequenceNode) else []
        if isinstance(node, yaml.MappingNode):
            _refuse_repeated_keys(node, label)
            children = [part for pair in node.value for part in pair]
        counted[id(node)] = 1 + sum(_count_values(child, label, counted, depth + 1) for child in children)
    if counted[id(node)] > MAX_VALUES:
        raise InputError(
            f"{label}: with its aliases expanded it has over {MAX_VALUES:,} values; put long series in tables"
        )
    return counted[id(node)]


def _refuse_repeated_keys(mapping: yaml.MappingNode, label: str) -> None:
    lines: dict[str, int] = {}
    for key, _ in mapping.value:
        if isinstance(key, yaml.ScalarNode) and key.value != "<<":
            line = key.start_mark.line + 1
            if key.value in lines:
                raise InputError(
                    f"{label}, line {line}: {key.value} was given on line {lines[key.value]} too; keep one"
                )
            lines[key.value] = line


def _keep_names(node: yaml.Node, key: str, is_name: bool = False) -> yaml.Node:
    """A copy in which 007 and 1.10 are text where they are names. An alias may also use the node as a number."""
    is_name = is_name or key.rstrip(".0123456789").rpartition(".")[2] in _NAMING_KEYS
    if isinstance(node, yaml.SequenceNode):
        return yaml.SequenceNode(node.tag, [_keep_names(item, "", is_name) for item in node.value], node.start_mark)
    if isinstance(node, yaml.MappingNode):
        # Only `columns` holds a mapping of names.
        is_name = key.endswith("columns")
        pairs = [
            (_keep_names(inner, "", is_name), _keep_names(item, str(inner.value), is_name))
            for inner, item in node.value
        ]
        return yaml.MappingNode(node.tag, pairs, node.start_mark)
    if is_name and node.tag in (_TAG + "int", _TAG + "float"):
        return yaml.ScalarNode(_TAG + "str", node.value, node.start_mark)
    return node


def parse_yaml(text: str, label: str, key: str = "") -> Any:
    """`key` is the dotted key whose value the text is, if it is not a whole file."""
    # Text pasted from web pages is indented with no-break spaces, and editors leave tabs at the ends of lines.
    text = re.sub(r"(?<![ \t])[ \t]+$", "", text.replace("\xa0", " "), flags=re.M)
    try:
        loader = _Loader(text)
        node = loader.get_single_node()
        if node is None:
            return None
        _count_values(node, label, {})
        return loader.construct_document(_keep_names(node, key))
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        problem = str(error.problem)
        if "'\\t'" in problem:
            problem = "it has a tab; use spaces"
        elif "constructor for the tag" in problem:
            problem = "tags that begin with ! are not read; give a plain value"
        elif "escape" in problem:
            problem += "; put a Windows path in single quotes"
        raise InputError(f"{label}{line}: this is not valid YAML: {problem}") from None
    except RecursionError:
        raise InputError(f"{label}: values are nested over {MAX_DEPTH} deep") from None
    except InputError:
        raise
    except (yaml.YAMLError, ValueError, KeyError, AttributeError) as error:  # the last three: `!!int x` and its like
        raise InputError(f"{label}: this is not valid YAML: {error}") from None


def read_yaml(path: Path) -> dict[str, Any]:
    content = parse_yaml(decode(read_bytes(path, MAX_FILE_MB), path), str(path))
    if not isinstance(content, dict):
        found = "is empty" if content is None else "holds no keys"
        raise InputError(f"{path}: the file {found}; it should have lines such as `network: case24_ieee_rts`")
    return content


def dump_yaml(content: Any) -> str:
    return yaml.dump(content, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None, width=120)
