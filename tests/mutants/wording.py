"""Finds the mutants that change only what a message, a log or a metric says. Those cannot move money."""

import ast
import re

from mutmut.mutation.data import SourceSpan

# Two plain words in a row, or a full stop after a space. No key or DynamoDB expression has either.
_PROSE = re.compile(r"[a-z] [a-z]| .*\.$")
_REPORTING = re.compile(r"log\.\w+|count|gauge")


def only_wording(source, mutants):
    """The names of such mutants, among mutmut's record of one file."""
    spans = [
        SourceSpan(node.lineno, node.col_offset, node.end_lineno, node.end_col_offset)
        for node in ast.walk(ast.parse(source))
        if _is_wording(node)
    ]
    changed = mutants.source_span_by_key | mutants.removed_span_by_key
    return {name for name, change in changed.items() if any(span.contains(change) for span in spans)}


def _is_wording(node):
    if isinstance(node, ast.Call):
        return _REPORTING.fullmatch(ast.unparse(node.func))
    if isinstance(node, ast.JoinedStr):
        return _PROSE.search("".join(p.value if isinstance(p, ast.Constant) else "_" for p in node.values))
    return isinstance(node, ast.Constant) and isinstance(node.value, str) and _PROSE.search(node.value)
