"""The public names of the packages, and how each is called.

griffe reads the source, which shows instance attributes and what a module only imports. Signatures come from
the live objects, because griffe sees neither through `old = new` nor the constructor that msgspec makes.
"""

import enum
import importlib
import inspect
from decimal import Decimal

import griffe

PROTOCOLS = ("__call__", "__enter__", "__exit__", "__iter__", "__next__", "__len__", "__getitem__")
VALUE = "value"


def describe(packages, *, with_imports=False):
    """Each path's signature, or VALUE. A name that a module imports for its own use is no promise, but
    `with_imports` it can keep one."""
    loader = griffe.GriffeLoader(allow_inspection=False)
    found = {}
    for module in (each for name in packages for each in _modules(loader.load(name))):
        live = found[module.path] = importlib.import_module(module.path)
        for name, value in vars(live).items():
            if not name.startswith("_") and (with_imports or _offers(module, name)):
                found[f"{module.path}.{name}"] = value

    names = {path: _signature(value) for path, value in found.items()}
    classes = {path: value for path, value in found.items() if inspect.isclass(value)}
    errors = {path: value for path, value in classes.items() if issubclass(value, BaseException)}
    for path, cls in classes.items():
        for base in cls.__mro__:
            if base.__module__.partition(".")[0] in packages:
                for name in _members(loader, base):
                    names[f"{path}.{name}"] = _member_signature(cls, name)
    for path, error in errors.items():
        caught_as = [name for name, base in errors.items() if base in error.__mro__[1:]]
        caught_as += [base.__name__ for base in error.__mro__[:-3] if base.__module__ == "builtins"]
        names |= {f"{path} as a kind of {name}": VALUE for name in caught_as}
    return names


def breaks(old, new):
    for path, was in old.items():
        now = new.get(path)
        if now is None:
            owner = path.partition(" ")[0] if " " in path else path.rpartition(".")[0]
            if owner in new or owner not in old:  # A removed class is one break, not one for each member.
                yield f"{path}: removed"
        elif VALUE not in (was, now) and was != now:
            for each in griffe.find_breaking_changes(_stub(was), _stub(now)):
                parameter = each.old_value or each.new_value
                yield f"{path}({parameter.name}): {each.kind.value.lower()}"
        elif was != now and now == VALUE:
            yield f"{path}: can no longer be called"
        elif was != now:
            yield f"{path}: was a value, and must now be called"


def _modules(module):
    yield module
    for name, member in module.members.items():
        if not name.startswith("_") and not member.is_alias and member.is_module:
            yield from _modules(member)


def _offers(module, name):
    member = module.members.get(name)
    return member is not None and (not member.is_alias or name in (module.exports or ()))


def _members(loader, cls):
    try:
        written = loader.modules_collection[f"{cls.__module__}.{cls.__qualname__}"].members
    except KeyError:  # Made by a call, not by a class statement.
        written = vars(cls)
    return [name for name in written if not name.startswith("_") or name in PROTOCOLS]


def _member_signature(cls, name):
    member = inspect.getattr_static(cls, name, None)
    if inspect.isfunction(member):
        return _signature(member.__get__(object()))  # Bound, so without `self`.
    return _signature(getattr(cls, name)) if isinstance(member, classmethod | staticmethod) else VALUE


def _signature(value):
    if not callable(value) or isinstance(value, enum.EnumType) or type(value).__module__ == "typing":
        return VALUE
    try:
        parameters = inspect.signature(value).parameters.values()
    except ValueError:  # A constructor written in C, as an exception's is.
        return "(*args)"
    bare = [each.replace(annotation=each.empty, default=_default(each.default)) for each in parameters]
    return str(inspect.Signature(bare))


def _default(value):
    if isinstance(value, enum.Enum):
        value = value.value
    if isinstance(value, Decimal):
        return str(value)
    plain = value is inspect.Parameter.empty or isinstance(value, str | int | float | None)
    return value if plain else ...


def _stub(signature):
    return griffe.visit("stub", filepath=None, code=f"def call{signature}: ...")
