"""Running a command in this process, which keeps the compiled code loaded."""

import json

from typer.testing import CliRunner

from prognoser.cli import build_app


def run(*arguments, status=0):
    result = CliRunner().invoke(build_app(), [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def json_lines(*arguments):
    return [json.loads(line) for line in run(*arguments, "--json").stdout.splitlines()]
