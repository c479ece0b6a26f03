"""Flags that take several values, such as `--fault A B`, anywhere among a command's arguments."""

import os
from collections.abc import Sequence
from typing import Any

from restorer.bundled import bundled


def one_value_each(words: list[str], parameters: Sequence[Any]) -> list[str]:
    """`--fault a b` becomes `--fault a --fault b`. Such a flag has a metavar that ends in dots."""
    options = {flag: each for each in parameters if each.param_type_name == "option" for flag in each.opts}
    missing = sum(each.required for each in parameters if each.param_type_name == "argument")
    further: dict[int, str] = {}  # by place: the flag that a word after its first value may belong to
    flag, is_value = None, False
    for place, word in enumerate(words):
        if is_value:
            is_value = False
        elif word == "--":
            missing -= len(words) - place - 1
            break
        elif word.startswith("-") and word != "-":
            name, joined, _ = word.partition("=")
            option = options.get(name)
            flag = name if option and (option.metavar or "").endswith("...") else None
            is_value = bool(option and not option.is_flag and not joined)
        elif flag:
            further[place] = flag
        else:
            missing -= 1
    # Arguments that were not given elsewhere are among those words: any that name a file or network, or the last.
    if missing > 0:
        for place in sorted(further, key=lambda place: (_is_input(words[place]), place))[-missing:]:
            del further[place]
    return [
        each for place, word in enumerate(words) for each in ([further[place], word] if place in further else [word])
    ]


def _is_input(word: str) -> bool:
    named = word in bundled("networks") or word.startswith(("pandapower:", "matpower:", "simbench:"))
    return named or os.path.exists(word)  # noqa: PTH110, since Path.exists can raise
