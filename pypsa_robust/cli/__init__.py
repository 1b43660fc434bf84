"""The command line: ``pypsa-robust assess | simulate | operate | demo``."""

import json
import sys
import warnings
from collections.abc import Sequence

from pypsa_robust.cli.commands import BAD_INPUT, COMMANDS
from pypsa_robust.cli.parser import parser
from pypsa_robust.errors import DispatchError, NotCertifiedError
from pypsa_robust.quiet import quiet


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    args = parser().parse_args(argv)
    with quiet(FutureWarning):
        warnings.showwarning = lambda message, *_, **__: print(
            f"warning: {message}", file=sys.stderr
        )
        try:
            outcome = COMMANDS[args.command](args)
        except (ValueError, OSError, NotCertifiedError, DispatchError) as error:
            print(f"error: {error}", file=sys.stderr)
            if args.json:
                print(json.dumps({"error": str(error)}))
            return BAD_INPUT
    print(
        json.dumps(outcome.facts, default=str, indent=1) if args.json else "\n".join(outcome.lines)
    )
    return outcome.code
