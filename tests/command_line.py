"""The command line in a process of its own, as a user runs it."""

import os
import subprocess
import sys


def gridmend(*arguments, environment=os.environ, **variables):
    command = [sys.executable, "-m", "gridmend", *map(str, arguments)]
    return subprocess.run(command, env={**environment, **variables}, capture_output=True, text=True, timeout=300)
