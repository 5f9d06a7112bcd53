"""One of the five elements, with properties from a command line."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from .gst import Failure, GObject, Gst, exists, make

ELEMENTS = ("laughremove", "centercut", "vocalcancel", "surroundpan", "declick")
SWITCHES = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


@dataclass
class Filter:
    element: str
    properties: dict[str, object] = field(default_factory=dict)

    @classmethod
    def parse(cls, element: str, assignments: Sequence[str]) -> "Filter":
        if element not in ELEMENTS:
            raise Failure(f"unknown element {element!r}: choose from {', '.join(ELEMENTS)}")
        if not exists(element):
            raise Failure("the plugin is not built: run 'cargo build --release'")
        specs = {
            spec.name: spec
            for spec in make(element).list_properties()
            if spec.flags & GObject.ParamFlags.WRITABLE and spec.name not in ("name", "parent", "qos")
        }
        properties = {}
        for assignment in assignments:
            name, equals, text = assignment.partition("=")
            if not equals:
                raise Failure(f"{assignment!r} is not PROPERTY=VALUE")
            if name not in specs:
                raise Failure(f"{element} has no property {name!r}: choose from {', '.join(specs)}")
            properties[name] = value_of(specs[name], text)
        return cls(element, properties)

    def make(self) -> Gst.Element:
        return make(self.element, **self.properties)


def value_of(spec: GObject.ParamSpec, text: str) -> object:
    if spec.value_type == GObject.TYPE_BOOLEAN:
        value, expected = SWITCHES.get(text.lower()), "true or false"
    elif spec.value_type.is_a(GObject.TYPE_ENUM):
        choices = {choice.value_nick: choice for choice in type(spec.default_value).__enum_values__.values()}
        value, expected = choices.get(text), f"one of {', '.join(choices)}"
    else:
        whole = spec.value_type != GObject.TYPE_DOUBLE
        expected = f"a {'whole ' * whole}number from {spec.minimum:.12g} to {spec.maximum:.12g}"
        try:
            number = int(text) if whole else float(text)
            if spec.minimum <= number <= spec.maximum:
                return number
        except ValueError:
            pass
        value = None
    if value is None:
        raise Failure(f"{spec.name} must be {expected}, not {text!r}")
    return value
