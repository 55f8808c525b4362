"""From the text of a YAML file to a compact tree that keeps the line of every value.

The text is only parsed. Nothing is constructed from tags, so nothing is evaluated. PyYAML's own
tree takes five times the memory, which matters for a long list of points.
"""

import re
from typing import Any, NoReturn

import yaml

from ..errors import InputError

SCALAR, NULL, MERGE, LIST, MAPPING = "scalar", "null", "merge", "list", "mapping"

_MOST_ALIASED_NODES = 200_000
_RUNAWAY = "aliases expand to too many values here (an alias bomb, or a cycle)"
_TOO_DEEP = "lists or mappings are nested too deeply"
_DEEPEST = 100
_CORE_TAG = re.compile(
    "!|tag:yaml.org,2002:(str|int|float|bool|null|seq|map|merge|timestamp|value)"
)
_SPECIAL_WORDS = dict.fromkeys(("", "~", "null", "Null", "NULL"), NULL) | {"<<": MERGE}
_Parser: Any = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


class Node:
    """`value` is text, or a list of nodes: in a mapping, keys and values in turn.

    `tight` says that only a comma stands between this value and the one before it.
    """

    __slots__ = ("kind", "line", "tight", "value")

    def __init__(self, kind: str, value: Any, line: int, tight: bool = False) -> None:
        self.kind, self.value, self.line, self.tight = kind, value, line, tight


def _fail(source: str, line: int, cause: str) -> NoReturn:
    raise InputError(f"{source}, line {line}: {cause}") from None


def _compose(text: str, source: str) -> tuple[list[Node], int]:
    """The documents, and how many nodes they have. Refuses foreign tags and runaway aliases."""
    next_event = _Parser(text).get_event
    children: list[Node] = []
    open_nodes: list[tuple[list[Node], str | None, int]] = []
    anchors: dict[str, tuple[Node, int]] = {}
    words: dict[str, str] = {}  # keys repeat, so each is kept once
    count, aliased, previous_end = 0, 0, -2
    while event := next_event():
        kind = type(event)
        if kind is yaml.MappingEndEvent or kind is yaml.SequenceEndEvent:
            children, anchor, before = open_nodes.pop()
            size = count + aliased - before
            if size > count + _MOST_ALIASED_NODES:
                _fail(source, children[-1].line, _RUNAWAY)
            if anchor:
                anchors[anchor] = children[-1], size + 1
            continue
        if kind is yaml.ScalarEvent:
            value, start = event.value, event.start_mark
            special = SCALAR if event.style or event.tag else _SPECIAL_WORDS.get(value, SCALAR)
            if value[:1].isalpha():
                value = words.setdefault(value, value)
            node = Node(special, value, start.line + 1, start.index == previous_end + 1)
            previous_end = event.end_mark.index
            children.append(node)
        elif kind is yaml.MappingStartEvent or kind is yaml.SequenceStartEvent:
            node = Node(
                MAPPING if kind is yaml.MappingStartEvent else LIST, [], event.start_mark.line + 1
            )
            children.append(node)
            open_nodes.append((children, event.anchor, count + aliased))
            children = node.value
            if len(open_nodes) > _DEEPEST:
                _fail(source, node.line, _TOO_DEEP)
        elif kind is yaml.AliasEvent:
            line = event.start_mark.line + 1
            if event.anchor not in anchors:
                _fail(source, line, f"invalid YAML: found undefined alias {event.anchor!r}")
            node, size = anchors[event.anchor]
            if not size:
                _fail(source, line, _RUNAWAY)
            aliased += size
            children.append(node)
            continue
        else:
            continue
        count += 1
        if event.tag and not _CORE_TAG.fullmatch(event.tag):
            cause = f"the YAML tag {event.tag!r} is not allowed: a config is plain data"
            _fail(source, node.line, cause)
        if event.anchor:  # a list has its size once it ends; an alias before that is a cycle
            anchors[event.anchor] = node, int(kind is yaml.ScalarEvent)
    return children, count


def parse(text: str, source: str) -> tuple[Node, int]:
    """The root and the number of nodes. Any problem is an `InputError` with the file and line."""
    # Editors and web pages leave these behind, and YAML would take them for content.
    text = re.sub(r"\r\n?", "\n", text).replace("\u00a0", " ").rstrip("\x1a")
    text = re.sub("[\x80-\x9f]", "\ufffd", text)  # letters of another code page, in a comment
    if control := yaml.reader.Reader.NON_PRINTABLE.search(text):
        line = text.count("\n", 0, control.start()) + 1
        _fail(source, line, "a control character; is this a text file?")
    try:
        documents, count = _compose(text, source)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        cause = f"invalid YAML: {', '.join(filter(None, [error.context, error.problem]))}"
        if "\t" in "".join(text.split("\n")[line : line + 1]).partition("#")[0]:
            cause = "a tab character; YAML needs spaces"
        if "nesting depth" in cause:  # some builds of libyaml have a limit of their own
            cause = _TOO_DEEP
        _fail(source, line + 1, cause)
    if not documents:
        _fail(source, 1, "the config is empty")
    if len(documents) > 1:
        _fail(source, documents[1].line, "invalid YAML: a second document; a config has one")
    return documents[0], count
