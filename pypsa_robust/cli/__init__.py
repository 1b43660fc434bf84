"""The command line: ``pypsa-robust assess | simulate | operate | demo``."""

import json
import sys
import warnings
from collections.abc import Sequence

from pypsa_robust.cli.commands import BAD_INPUT, COMMANDS
from pypsa_robust.cli.parser import parser
from pypsa_robust.cli.wording import gathering, sentences, with_flags
from pypsa_robust.errors import DispatchError, NotCertifiedError
from pypsa_robust.quiet import quiet


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    args = parser().parse_args(argv)
    warned: set[str] = set()

    def show(message: object, *_: object, **__: object) -> None:
        if (text := with_flags(" ".join(sentences(str(message))))) not in warned:
            warned.add(text)
            print(f"warning: {text}", file=sys.stderr)

    with quiet(FutureWarning), gathering() as assumed:
        warnings.showwarning = show
        try:
            outcome = COMMANDS[args.command](args)
        except (ValueError, OSError, NotCertifiedError, DispatchError) as error:
            # Times that miss the snapshots are often explained by how they were read.
            for text in assumed.of_files():
                print(f"assumed: {text}", file=sys.stderr)
            print(f"error: {with_flags(str(error))}", file=sys.stderr)
            if args.json:
                print(json.dumps({"error": with_flags(str(error))}))
            return BAD_INPUT
    outcome.add_assumptions([*assumed.of_network(), *assumed.of_files()])
    if args.json:
        print(json.dumps(outcome.facts, default=str, indent=1))
    else:
        if warned:
            print(file=sys.stderr)
        print(with_flags("\n".join(outcome.lines)))
    return outcome.code
