"""The public names. `python tests/public_interface.py` pins them in public_names.json."""

import inspect
import json
from pathlib import Path

import seqest
import seqest.plot
import seqest.river

PINNED = Path(__file__).parent / "public_names.json"


def public_interface():
    """Each public name with its arguments, and each member that a class defines for itself."""

    def arguments(function):
        bare = (
            p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()
        )
        return str(inspect.Signature(list(bare)))

    found = {}
    for module in (seqest, seqest.river, seqest.plot):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            made_by_users = not inspect.isclass(thing) or hasattr(thing, "_kind")
            found[path] = arguments(thing) if made_by_users else ""
            for base in reversed(getattr(thing, "__mro__", ())):
                if base.__module__.startswith("seqest"):
                    for member in {*vars(base), *inspect.get_annotations(base)}:
                        # scikit-learn adds the methods that route metadata.
                        if not member.startswith("_") and not member.endswith("_request"):
                            value = vars(base).get(member)
                            found[f"{path}.{member}"] = (
                                arguments(value) if inspect.isfunction(value) else ""
                            )
    return dict(sorted(found.items()))


if __name__ == "__main__":
    PINNED.write_text(json.dumps(public_interface(), indent=0) + "\n")
