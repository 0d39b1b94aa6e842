"""What this process remembers of the problems and algorithms that it has met lately."""

import threading
from collections import OrderedDict
from typing import Any
from weakref import WeakKeyDictionary

import jax

MOST_ENTRIES = 48

_memories: WeakKeyDictionary[Any, OrderedDict[Any, dict[Any, Any]]] = WeakKeyDictionary()
_token = jax.jit(lambda: ())
_lock = threading.Lock()


def memory_of(*arguments: Any) -> dict[Any, Any]:
    """A place for what follows from the arguments' structure and types. The longest unused go.

    All hang on an empty trace, so they last just as JAX's own compiled code does: there are
    others for each precision and the like, and `jax.clear_caches` ends them.
    """
    leaves, structure = jax.tree.flatten(arguments)
    key, context = (structure, *map(jax.typeof, leaves)), _token.trace().jaxpr
    with _lock:
        memories = _memories.setdefault(context, OrderedDict())
        memories[key] = memory = memories.pop(key, {})
        while len(memories) > MOST_ENTRIES:
            memories.popitem(last=False)
    return memory
