"""The commands for studies."""

import typer


def add_study_commands(app: typer.Typer) -> None:
    pass
