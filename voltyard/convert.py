"""The command `convert`."""


def convert() -> None:
    raise NotImplementedError
