"""What container platforms put in the environment: secrets as files, and a Service's address."""

import os
from pathlib import Path

import typer


def secret_from_file(
    context: typer.Context, parameter: typer.CallbackParam, given: str | None
) -> str | None:
    """An option's value, or else the text of the file that REDQUEEN_NAME_FILE names."""
    variable = f"{parameter.envvar}_FILE"
    path = os.environ.get(variable)
    source = context.get_parameter_source(parameter.name or "")
    if not path or (source and source.name == "COMMANDLINE"):
        return given
    if given:
        raise typer.BadParameter(f"set {parameter.envvar} or {variable}, not both")
    try:
        secret = Path(path).read_text("utf-8-sig").strip()
    except OSError as error:
        # Not the path: it may be the secret itself, put in the wrong variable.
        raise typer.BadParameter(f"cannot read the file in {variable}: {error.strerror}") from None
    except UnicodeError:
        raise typer.BadParameter(f"the file in {variable} is not UTF-8 text") from None
    if not secret:
        raise typer.BadParameter(f"the file in {variable} is empty")
    return secret


def ignore_service_link() -> None:
    """Kubernetes and Docker's links set NAME_PORT=tcp://... for a service of that name."""
    if (port := os.environ.get("REDQUEEN_PORT", "")).startswith(("tcp://", "udp://", "sctp://")):
        del os.environ["REDQUEEN_PORT"]
        note = f"Note: ignoring REDQUEEN_PORT={port}, which Kubernetes sets for a Service."
        typer.echo(note, err=True)
